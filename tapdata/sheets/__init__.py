"""Tables as people save them: delimited text and workbooks, and the numbers and words in their cells."""
