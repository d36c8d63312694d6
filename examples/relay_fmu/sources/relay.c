/* The relay's logic, which knows nothing of FMI. Relay.mo has the same in Modelica. */

#include "relay.h"

#include <math.h>

static const double SETTLING_S = 1.2; /* It only measures until the slip's estimate has settled. */
static const double SHORTEST_S = 0.1, LONGEST_S = 1.0;
static const double SPEED_RATE_HZ_S = 0.12, SPEED_INTERVAL_S = 5.0;
static const double VOLTAGE_RATE_PCT_S = 1.0, VOLTAGE_INTERVAL_S = 2.0;
static const double TREND_S = 0.5, COAST_S = 30.0;
static const double LATE_DEG = 0.5;

/* Returns whether the reading is in its window. The setter moves at `rate` during a pulse. */
static int match(Matcher *own, double reading, double low, double high, double rate,
                 double interval_s, double step_s) {
    double lacking = (low + high) / 2 - reading, outside = fmax(low - reading, reading - high);
    double side = lacking > 0 ? 1 : -1;
    own->mean += (reading - own->mean) / (1 + TREND_S / step_s);
    /* A reading that will drift into its window is left alone, or a quick governor would hunt. */
    double coming = side * (reading - own->mean) / TREND_S * COAST_S;
    if (own->wait_s < step_s / 2 && outside > fmax(coming, 0)) {
        own->pulse_s = side * fmin(fmax(fabs(lacking) / rate, SHORTEST_S), LONGEST_S);
        own->wait_s = interval_s;
    }
    own->raise = own->pulse_s > step_s / 2;
    own->lower = own->pulse_s < -step_s / 2;
    own->pulse_s -= (own->raise - own->lower) * step_s;
    own->wait_s -= step_s;
    return outside <= 0;
}

void relay_step(Relay *relay, const Settings *set, double angle_deg, double slip_hz,
                double voltage_pct, double step_s) {
    relay->age_s += step_s;
    if (relay->age_s < SETTLING_S + step_s / 2) {
        relay->speed.mean = slip_hz;
        relay->voltage.mean = voltage_pct;
        return;
    }
    int matched =
        match(&relay->speed, slip_hz, set->slip_low_hz, set->slip_high_hz, SPEED_RATE_HZ_S,
              SPEED_INTERVAL_S, step_s) &
        match(&relay->voltage, voltage_pct, set->voltage_low_pct, set->voltage_high_pct,
              VOLTAGE_RATE_PCT_S, VOLTAGE_INTERVAL_S, step_s);
    relay->matched_s = matched ? relay->matched_s + step_s : 0;

    /* Command at the step that puts the contact nearest to the target. */
    double beyond = angle_deg + 360 * slip_hz * set->breaker_ms / 1000 - set->target_deg;
    double half_step = 180 * fabs(slip_hz) * step_s;
    beyond = (slip_hz < 0 ? -1 : 1) * (beyond - 360 * floor(beyond / 360 + 0.5));
    relay->close = relay->matched_s > set->dwell_s + step_s / 2 && beyond >= -half_step &&
                   beyond <= half_step + LATE_DEG;
}
