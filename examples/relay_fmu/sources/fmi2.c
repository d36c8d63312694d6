/* The relay as a co-simulation FMU of FMI 2. The references are those of modelDescription.xml. */

#include <stdlib.h>

#include "fmi2Functions.h"
#include "relay.h"

typedef struct {
    double angle_deg, slip_hz, voltage_pct;
    Settings settings;
    Relay relay;
} Instance;

static const Instance AT_START = {.settings = {0.02, 0.06, 1, 4, 0, 80, 2}};

static double *real(Instance *own, fmi2ValueReference reference) {
    Settings *set = &own->settings;
    double *all[] = {
        &own->angle_deg,   &own->slip_hz,      &own->voltage_pct,
        &set->slip_low_hz, &set->slip_high_hz, &set->voltage_low_pct, &set->voltage_high_pct,
        &set->target_deg,  &set->breaker_ms,   &set->dwell_s,
    };
    return reference < sizeof all / sizeof *all ? all[reference] : NULL;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logs) {
    Instance *own = malloc(sizeof *own);
    if (own) *own = AT_START;
    return own;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2Reset(fmi2Component c) {
    *(Instance *)c = AT_START;
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!real(c, references[i])) return fmi2Error;
        *real(c, references[i]) = values[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!real(c, references[i])) return fmi2Error;
        values[i] = *real(c, references[i]);
    }
    return fmi2OK;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Boolean values[]) {
    const Relay *own = &((Instance *)c)->relay;
    int all[] = {own->close, own->speed.raise, own->speed.lower, own->voltage.raise,
                 own->voltage.lower};
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= sizeof all / sizeof *all) return fmi2Error;
        values[i] = all[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time_s, fmi2Real step_s, fmi2Boolean is_final) {
    Instance *own = c;
    relay_step(&own->relay, &own->settings, own->angle_deg, own->slip_hz, own->voltage_pct, step_s);
    return fmi2OK;
}

/* FMI asks for all of the rest, though the relay has no use for them. */
#define ACCEPTS(name, ...) fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return fmi2OK; }
#define REFUSES(name, ...) fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return fmi2Error; }
#define REFERENCES const fmi2ValueReference r[], size_t n

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }
ACCEPTS(fmi2SetDebugLogging, fmi2Boolean on, size_t n, const fmi2String categories[])
ACCEPTS(fmi2SetupExperiment, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f)
ACCEPTS(fmi2EnterInitializationMode)
ACCEPTS(fmi2ExitInitializationMode)
ACCEPTS(fmi2Terminate)
REFUSES(fmi2GetInteger, REFERENCES, fmi2Integer v[])
REFUSES(fmi2GetString, REFERENCES, fmi2String v[])
REFUSES(fmi2SetInteger, REFERENCES, const fmi2Integer v[])
REFUSES(fmi2SetBoolean, REFERENCES, const fmi2Boolean v[])
REFUSES(fmi2SetString, REFERENCES, const fmi2String v[])
REFUSES(fmi2GetFMUstate, fmi2FMUstate *s)
REFUSES(fmi2SetFMUstate, fmi2FMUstate s)
REFUSES(fmi2FreeFMUstate, fmi2FMUstate *s)
REFUSES(fmi2SerializedFMUstateSize, fmi2FMUstate s, size_t *n)
REFUSES(fmi2SerializeFMUstate, fmi2FMUstate s, fmi2Byte b[], size_t n)
REFUSES(fmi2DeSerializeFMUstate, const fmi2Byte b[], size_t n, fmi2FMUstate *s)
REFUSES(fmi2GetDirectionalDerivative, REFERENCES, const fmi2ValueReference k[], size_t m,
        const fmi2Real d[], fmi2Real v[])
REFUSES(fmi2SetRealInputDerivatives, REFERENCES, const fmi2Integer o[], const fmi2Real v[])
REFUSES(fmi2GetRealOutputDerivatives, REFERENCES, const fmi2Integer o[], fmi2Real v[])
REFUSES(fmi2CancelStep)
REFUSES(fmi2GetStatus, const fmi2StatusKind k, fmi2Status *v)
REFUSES(fmi2GetRealStatus, const fmi2StatusKind k, fmi2Real *v)
REFUSES(fmi2GetIntegerStatus, const fmi2StatusKind k, fmi2Integer *v)
REFUSES(fmi2GetBooleanStatus, const fmi2StatusKind k, fmi2Boolean *v)
REFUSES(fmi2GetStringStatus, const fmi2StatusKind k, fmi2String *v)
