"""Made-up records of a dynamics file, with another number in each place."""

GENROU = "7.1 0.04 0.9 0.07 5.2 0 1.9 1.8 0.31 0.52 0.22 0.13 0.1 0.4"
GENSAL = "6.2 0.05 0.11 3.4 0 1.1 0.7 0.33 0.24 0.14 0.1 0.3"
SEXS = "0.12 11 90 0.06 -1 4.5"
GOVERNORS = {
    "TGOV1": "0.051 0.45 1.1 0 2.2 7.5 0.1",
    "GAST": "0.047 0.41 0.12 3.1 1.01 2.2 1.05 -0.04 0.2",
    "HYGOV": "0.06 0.4 5.5 0.05 0.3 0.17 0.99 0.01 1.1 1.2 0.25 0.08",
    "DEGOV1": "1 0.011 0.021 0.2 15 0.25 0.009 0.038 0.024 1.1 0 0.05 0.06",
    "IEEEG1": "0 0 18 0.1 0.02 0.2 0.9 -0.8 0.95 0 0.25 0.31 0 7 0.39 0 0.4 0.2 0 0.3 0.1 0",
    "IEESGO": "0.02 0.03 0.15 0.3 8 0.4 21 0.7 0.43 1.02 0",
    "GGOV1": "1 0 0.04 1.1 0.05 -0.06 9 1.5 0.1 0.9 1.01 0 0.4 1.5 0.2 0.12 0.02 0.01 3 2 0.67 "
    "1.03 0.07 0.11 -0.13 0 0.014 10 0.15 0 0 4 5 99 -99",
}


def unit(bus, governor="TGOV1", values=None, generator=f"'GENROU' 1 {GENROU}", exciter=SEXS):
    """Three lines."""
    return (
        f"{bus} {generator} /\n{bus} 'SEXS' 1 {exciter} /\n"
        f"{bus} '{governor}' 1 {values or GOVERNORS[governor]} /\n"
    )
