"""Name the binary formats that are not read here."""

import re

from gym_gensync.text import BinaryDataError

_ARCHIVES = {
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
    rb"\x1f\x8b|PK\x03\x04": "an archive within an archive",
    rb"PK\x05\x06": "an empty zip archive",
}
_DATA = {
    rb"MATLAB 5\.0 MAT": "a MATLAB file, which scipy.io.loadmat reads",
    rb"MATLAB 7\.3 MAT": "a MATLAB 7.3 file, which h5py reads",
    rb"\x89HDF": "an HDF5 file, which h5py reads",
    rb"CDF[\x01\x02\x05]": "a NetCDF file, which xarray reads",
    rb"PAR1\x15": "a Parquet file, which pandas.read_parquet reads",
    rb"ARROW1\x00": "an Arrow or Feather file, which pandas.read_feather reads",
    rb"\x93NUMPY": "a NumPy file, which numpy.load reads",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3\x00": "an SQLite database, which pandas.read_sql reads",
    rb"TDSm.\x00": "a LabVIEW TDMS file, which nptdms reads",
    rb"RIFF....WAVE": "a WAV file, which scipy.io.wavfile reads",
    rb"[\xd4M][\xc3<]\xb2\xa1|\xa1\xb2[\xc3<][\xd4M]|\n\r\r\n....[M\x1a]": "a packet capture",
    rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x51-\x53][\x00-\x1f]": "IEEE C37.118 frames",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG": "a PNG picture",
    rb"\xff\xd8\xff": "a JPEG picture",
}


def refuse_known_binary(head: bytes) -> None:
    """Raise an error that names the format, if a file's first bytes are of one."""
    for signature, name in (_ARCHIVES | _DATA).items():
        if re.match(signature, head, re.S):
            if signature in _ARCHIVES:
                raise ValueError(f"is {name}; unpack it first")
            raise BinaryDataError(f"holds binary data: {name}")
