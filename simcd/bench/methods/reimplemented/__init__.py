"""Python forms of competitors, written from their papers and checked against their outputs."""
