"""The built-in readers, one format a file. Importing this package registers them."""

from gibbsframe.io.readers import (  # noqa: F401
    envi,
    jcamp,
    labspec,
    matlab,
    npy,
    npz,
    oceanoptics,
    omnic,
    opus,
    perkinelmer,
    rosetta,
    spc,
    table,
    wdf,
    xlsx,
)
