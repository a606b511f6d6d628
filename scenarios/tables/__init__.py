"""Tables of data: files, workbooks and frames, and the matrix that their columns make."""
