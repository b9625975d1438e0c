"""Tables as people save them: any format, encoding and spelling, as rows of text."""
