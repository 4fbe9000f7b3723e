"""The genetics, on plain arrays of allele counts: linkage, windows, twins, ancestry, kinship and loci.

Codes are (rows, markers), with -1 for a missing call. Nothing here knows a model or a file.
"""
