"""Tables in files, as spreadsheets and people save them. A guess is a warning that names its line.

    files      turns bytes into text or arrays, and names what is neither
    lines      finds the separator, and cuts the text into cells
    numerals   turns columns of cells into numbers, whatever their decimal and thousands marks

Two kinds of table are read in that way:

    starts     rows of points, whose header is optional and is understood by `headers`
    sheet      named columns of data, which `naming` matches with the names in `models`
"""

__all__: list[str] = []
