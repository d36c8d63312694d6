model Relay "The logic of sources/relay.c. Every difference is the machine's value less the bus's."
  input Real angle_deg(unit = "deg", start = 0);
  input Real slip_hz(unit = "Hz", start = 0);
  input Real voltage_pct(start = 0);
  output Boolean close(start = false, fixed = true);
  output Boolean raise_speed = speed.raise, lower_speed = speed.lower;
  output Boolean raise_voltage = voltage.raise, lower_voltage = voltage.lower;

  parameter Real slip_low_hz = 0.02, slip_high_hz = 0.06;
  parameter Real voltage_low_pct = 1, voltage_high_pct = 4;
  parameter Real target_deg = 0, breaker_ms = 80, dwell_s = 2;
  parameter Real step_s = 0.1 "The scenario's control_period_s";

protected
  block Matcher "Pulses a set point until a reading is in its window"
    parameter Real low, high, rate, interval_s, step_s;
    input Real reading;
    input Boolean ticks, works;
    output Boolean raise(start = false, fixed = true), lower(start = false, fixed = true);
    output Boolean inside(start = false, fixed = true);
  protected
    constant Real shortest_s = 0.1, longest_s = 1, trend_s = 0.5, coast_s = 30;
    discrete Real mean(start = 0, fixed = true), pulse_s(start = 0, fixed = true);
    discrete Real wait_s(start = 0, fixed = true), side(start = 0, fixed = true);
    discrete Real outside(start = 0, fixed = true);
  algorithm
    when ticks then
      if not works then
        mean := reading;
      else
        side := if (low + high) / 2 > reading then 1 else -1;
        outside := max(low - reading, reading - high);
        mean := mean + (reading - mean) / (1 + trend_s / step_s);
        // A reading that will drift into its window is left alone, or a quick governor would hunt.
        if wait_s < step_s / 2 and
            outside > max(side * (reading - mean) / trend_s * coast_s, 0) then
          pulse_s := side * min(max(abs((low + high) / 2 - reading) / rate, shortest_s), longest_s);
          wait_s := interval_s;
        end if;
        raise := pulse_s > step_s / 2;
        lower := pulse_s < -step_s / 2;
        pulse_s := pulse_s - (if raise then step_s elseif lower then -step_s else 0);
        wait_s := wait_s - step_s;
        inside := outside <= 0;
      end if;
    end when;
  end Matcher;

  constant Real settling_s = 1.2, late_deg = 0.5;
  // It acts in the middle of each step, where no rounding of the time can put it into another.
  Boolean ticks = sample(step_s / 2, step_s);
  Boolean works = time > settling_s;
  Matcher speed(low = slip_low_hz, high = slip_high_hz, rate = 0.12, interval_s = 5,
    step_s = step_s, reading = slip_hz, ticks = ticks, works = works);
  Matcher voltage(low = voltage_low_pct, high = voltage_high_pct, rate = 1, interval_s = 2,
    step_s = step_s, reading = voltage_pct, ticks = ticks, works = works);
  discrete Real matched_s(start = 0, fixed = true), beyond(start = 0, fixed = true);
  discrete Real half_step(start = 0, fixed = true);

algorithm
  when ticks then
    matched_s := if speed.inside and voltage.inside then matched_s + step_s else 0;
    // Command at the step that puts the contact nearest to the target.
    beyond := angle_deg + 360 * slip_hz * breaker_ms / 1000 - target_deg;
    beyond := (if slip_hz < 0 then -1 else 1) * (beyond - 360 * floor(beyond / 360 + 0.5));
    half_step := 180 * abs(slip_hz) * step_s;
    close := matched_s > dwell_s + step_s / 2 and beyond >= -half_step
      and beyond <= half_step + late_deg;
  end when;
end Relay;
