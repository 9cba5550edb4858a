import csv
import io

import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from gridmeta._core.tables import csv_text


@given(st.text("ab =+-@\r\n\t\",;'", min_size=1))
@example("a\r=2+2")
def test_a_name_stays_one_cell_and_no_formula(name):
    table = pd.DataFrame({name: [name], "p_mw": [-1.5]}, index=[name])
    header, row = csv.reader(io.StringIO(csv_text(table, index=True), newline=""))
    assert float(row[2]) == -1.5
    for cell in (header[1], row[0], row[1]):
        assert cell in (name, f"'{name}")
        assert not cell.lstrip().startswith(("=", "+", "-", "@"))
