"""FMUs that the tests build with the system's compiler: the example, and a probe with faults."""

import ctypes
import os
import subprocess
import zipfile
from pathlib import Path

import fmpy

EXAMPLE = Path(__file__).parents[1] / "examples" / "relay_fmu"
HEADERS = Path(fmpy.__file__).parent / "c-code"

# It echoes its first input as `speed` and counts its steps. From `fault_s` on it has the `fault`,
# if that input was above `fault_above` at the start. It lacks the functions that it has no use for.
PROBE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
enum { IN, SECOND, GAIN, FAULT_S, FAULT_ABOVE, CLOSE_S, SPEED, VOLTAGE, CLOSE, FAULT, FLIPS, ALL };
enum { NONE, CRASH, ERROR, HANG, EXIT, NOT_FINITE, END, SHARED, BLIP };
typedef struct { double v[ALL], first; } Own;
static int living, shared_steps;
static void *make(void) {
    if (SINGLE && living) return NULL;
    Own *own = calloc(1, sizeof *own);
    living++, own->v[GAIN] = 0.001, own->v[CLOSE_S] = 1, own->v[FAULT_ABOVE] = -1e9;
    return own;
}
static int step(Own *own, double t, double h) {
    double *v = own->v;
    int fault = t >= v[FAULT_S] && own->first > v[FAULT_ABOVE] ? v[FAULT] : NONE;
    printf("a line on standard output\n"), fflush(stdout);
    v[SPEED] = (v[FLIPS] ? -1 : 1) * v[GAIN] * v[IN], v[VOLTAGE] = v[SECOND];
    v[CLOSE] = (fault == SHARED ? h * shared_steps++ : t) >= v[CLOSE_S] - h / 2;
    if (fault == BLIP) v[SPEED] = v[CLOSE] = fabs(t - 0.12) < 0.005;
    if (fault == CRASH) *(volatile int *)0 = 1;
    if (fault == ERROR) return fprintf(stderr, "error: the coil is open\n"), 3;
    if (fault == EXIT) exit(7);
    if (fault == NOT_FINITE) v[SPEED] = NAN;
    for (volatile int spins = fault == HANG; spins;) {}
    return 0;
}
#define ACCESS(name, type) \
    int F(Set##name)(Own *c, const unsigned *r, size_t n, const type *v) \
        { while (n--) c->v[r[n]] = v[n]; return 0; } \
    int F(Get##name)(Own *c, const unsigned *r, size_t n, type *v) \
        { while (n--) v[n] = c->v[r[n]]; return 0; }
#if VERSION == 2
#define F(name) probe_fmi2##name
void *F(Instantiate)(void) { return make(); }
int F(SetupExperiment)(void) { return 0; }
int F(DoStep)(Own *c, double t, double h) { return step(c, t, h); }
ACCESS(Real, double) ACCESS(Integer, int) ACCESS(Boolean, int)
#else
#define F(name) fmi3##name
void *F(InstantiateCoSimulation)(void) { return make(); }
int F(DoStep)(Own *c, double t, double h, _Bool a, _Bool *b, _Bool *ends)
    { *ends = c->v[FAULT] == END; return step(c, t, h); }
ACCESS(Float64, double) ACCESS(Int32, int) ACCESS(Boolean, _Bool)
#endif
int F(EnterInitializationMode)(void) { return 0; }
int F(ExitInitializationMode)(Own *c) { c->first = c->v[IN]; return 0; }
int F(Terminate)(void) { return 0; }
void F(FreeInstance)(Own *c) { free(c), living--; }
"""
FAULTS = "none crash error hang exit not_finite end shared blip"
FAULTS = {name: number for number, name in enumerate(FAULTS.split())}
VARIABLES = {
    **dict.fromkeys(["angle_deg", "voltage_pct"], ("input", "Real")),
    **dict.fromkeys(["gain", "fault_s", "fault_above", "close_s"], ("parameter", "Real")),
    **dict.fromkeys(["speed", "voltage"], ("output", "Real")),
    "close": ("output", "Boolean"),
    "fault": ("parameter", "Integer"),
    "flips": ("parameter", "Boolean"),
}


def compiled(library, *arguments):
    command = [os.environ.get("CC", "cc"), "-shared", "-fPIC", f"-I{HEADERS}", "-o", library]
    subprocess.run([*command, *arguments, "-lm"], check=True)
    return library


def zipped(file, members):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return str(file)


def members_of(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(file, new_file, *changes):
    """A copy in whose description each old text is replaced by the new one that follows it."""
    members = members_of(file)
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text = members["modelDescription.xml"]
        assert old.encode() in text
        members["modelDescription.xml"] = text.replace(old.encode(), new.encode())
    return zipped(new_file, members)


def binary_place(name, version=2):
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    return f"binaries/{platform}/{name}{fmpy.sharedLibraryExtension}"


def example_sources():
    files = [EXAMPLE / "modelDescription.xml", *(EXAMPLE / "sources").iterdir()]
    return {file.relative_to(EXAMPLE).as_posix(): file.read_bytes() for file in files}


def example(folder):
    library = compiled(folder / "relay.so", *(EXAMPLE / "sources").glob("*.c"))
    members = example_sources() | {binary_place("relay"): library.read_bytes()}
    return zipped(folder / "example.fmu", members)


def probe(folder, version=2, single=False):
    (source := folder / "probe.c").write_text(PROBE)
    library = compiled(folder / "probe.so", source, f"-DVERSION={version}", f"-DSINGLE={+single}")
    variables = ""
    for reference, (name, (causality, kind)) in enumerate(VARIABLES.items()):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        head += ' variability="fixed"' * (causality == "parameter")
        if version == 2:
            variables += f"<ScalarVariable {head}><{kind}/></ScalarVariable>"
        else:
            variables += f"<{ {'Real': 'Float64', 'Integer': 'Int32'}.get(kind, kind) } {head}/>"
    description = (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="probe" guid="1" '
        'instantiationToken="1"><CoSimulation modelIdentifier="probe" '
        f'canBeInstantiatedOnlyOncePerProcess="{str(single).lower()}"/>'
        f"<ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>"
    )
    members = {
        "modelDescription.xml": description,
        binary_place("probe", version): library.read_bytes(),
    }
    return zipped(folder / f"probe{version}{'s' * single}.fmu", members)


class _Matcher(ctypes.Structure):
    _fields_ = (("times", ctypes.c_double * 3), ("up", ctypes.c_int), ("down", ctypes.c_int))


class CRelay(ctypes.Structure):
    """The ``Relay`` of relay.h."""

    _fields_ = (
        *(("speed", _Matcher), ("voltage", _Matcher)),
        *(("times", ctypes.c_double * 2), ("close", ctypes.c_int)),
    )
