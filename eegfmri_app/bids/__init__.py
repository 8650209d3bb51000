"""Finding, reading and naming the files of a BIDS dataset and its derivatives."""
