"""The passes of the solvers, summed over the partitions of a Dask data frame."""

from steadfit.extras import require

require("dask.dataframe", "dask", "Fitting out of core")
