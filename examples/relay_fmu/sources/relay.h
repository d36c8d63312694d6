/* An automatic synchronizer. Every difference is the machine's value less the bus's. */

typedef struct {
    double slip_low_hz, slip_high_hz, voltage_low_pct, voltage_high_pct;
    double target_deg, breaker_ms, dwell_s;
} Settings;

/* Pulses a set point until a reading is in its window. */
typedef struct {
    double mean, pulse_s, wait_s;
    int raise, lower;
} Matcher;

/* All zeros is the state at the start. */
typedef struct {
    Matcher speed, voltage;
    double age_s, matched_s;
    int close;
} Relay;

void relay_step(Relay *relay, const Settings *settings, double angle_deg, double slip_hz,
                double voltage_pct, double step_s);
