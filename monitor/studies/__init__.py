"""Work on files of deaths or policies that needs no book: fits, forecasts and distributions."""
