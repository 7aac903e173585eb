"""Decimal marks, and the rows of text files and sheets that are not cases."""

import datetime

import pandas as pd
import pytest
import xlsxwriter
from surveys import ALL_ROWS

import nrbias_cli


def lines(delimiter, *rows):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def sheet(path, rows, formats=()):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        styles = {column: book.add_format({"num_format": form}) for column, form in formats}
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                page.write(number, column, cell, styles.get(column))


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize("used", [[], ["code"]])
def test_codes_with_a_point_do_not_make_a_comma_a_thousands_separator(read, delimiter, used):
    text = lines(delimiter, ["a", "code"], ["25,400", "47.11"], ["38,500", "56.30"])
    with pytest.raises(nrbias_cli.NrbiasError, match="`decimal`"):
        read(text, ["a", *used], categorical=used)
    assert read(text, data={"decimal": ","})[0] == {"a": 31.95}


@pytest.mark.parametrize("delimiter", [";", "\t", "|"])
def test_each_column_has_its_own_mark(read, delimiter):
    text = lines(delimiter, ["a", "b", "c"], ["1,5", "2.5", "0,25"], ["1.002,5", "0.5", "1,75"])
    assert read(text, ["a", "b", "c"]) == ({"a": 502, "b": 1.5, "c": 1}, "")


def test_answers_with_commas_do_not_make_a_point_a_thousands_separator(read):
    for delimiter, choices in ((",", '"1,3"'), ("\t", "1,3")):
        text = lines(delimiter, ["a", "boxes"], ["1.234", choices], ["2.500", 2])
        assert read(text) == ({"a": 1.867}, "")


def test_other_columns_confirm_a_usual_thousands_separator_with_a_warning(read):
    for text in ('a,b\n"1,234",0.5\n"2,500",1.5\n', "a;b\n1.234;0,5\n2.500;1,5\n"):
        estimates, warnings = read(text)
        assert estimates == {"a": 1867} and "thousands separator" in warnings


@pytest.mark.parametrize("text", ['a,w\n"1,3",0.5\n2,1\n', "a;w\n1,3;0.5\n2;1\n"])
def test_ticked_boxes_are_categories(read, text):
    estimates, warnings = read(text)
    assert estimates == {"1,3": 0.5, "2": 0.5} and "read as categories" in warnings
    assert read(text, data={"decimal": ","})[0] == {"a": 1.65}
    assert read("a;w\n1,3;0,5\n1,2,4;1\n")[0] == {"1,3": 0.5, "1,2,4": 0.5}


def test_a_sheet_s_number_stays_as_it_is(read, tmp_path):
    sheet(tmp_path / "d.xlsx", [["a", "b"], [1.234, "0,5"], ["2,5", "1,5"], [3.266, "2,5"]])
    assert read(None, name="d.xlsx")[0] == {"a": 2.333333}


def test_a_missing_code_in_a_sheet_s_dates(read, tmp_path):
    rows = [["a", "b"], [datetime.date(2024, 1, 15), 1], [99, 1], [9, 1]]
    sheet(tmp_path / "d.xlsx", rows, [(0, "yyyy-mm-dd")])
    assert read(None, name="d.xlsx", data={"missing": [9, 99]})[0] == {"2024-01-15": 1}


def test_a_repeated_name_matters_only_if_it_is_used(read):
    assert read("a,b,b\n1,2,3\n4,5,6\n") == ({"a": 2.5}, "")


CASES = [[n, "F" if n % 4 else "M", 20 + n] for n in range(1, 9)]
LABELS = {
    "Qualtrics": [["Id", "Sex?", "Age?"], ['"{""ImportId"":""x""}"'] * 3],
    "SurveyMonkey": [["", "Response", "Open-Ended Response"]],
    "plain": [["Respondent", "Sex of respondent", "Age in years"]],
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_rows_of_labels(read, labels):
    text = lines(",", ["id", "a", "b"], *labels, *CASES)
    estimates, warnings = read(text, ["a", "b"])
    assert estimates == {"F": 0.75, "M": 0.25, "b": 24.5} and "of labels under" in warnings
    assert read(text, data={"skip_rows": len(labels)}) == ({"F": 0.75, "M": 0.25}, "")
    assert len(read(text, data={"skip_rows": 0})[0]) == 2 + len(labels)


@pytest.mark.parametrize("first", [["", "F", "refused"], ["", "NA", "NA"], ["", "X", ""]])
def test_a_first_case_without_numbers_is_no_row_of_labels(read, first):
    assert "labels" not in read(lines(",", ["id", "a", "b"], first, *CASES))[1]


@pytest.mark.parametrize("last", [["Total", "", 196], ["", "", 196], ["Gesamt", "", 196]])
@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_a_row_of_totals(read, tmp_path, last, name):
    rows = [["id", "a", "b"], *CASES, last]
    sheet(tmp_path / "d.xlsx", rows)
    estimates, warnings = read(lines(",", *rows) if name == "d.csv" else None, "b", name)
    assert estimates == {"b": 24.5} and "row 9" in warnings and "row of totals" in warnings


FIRMS = [[f"Firm {n}", 10, n % 2, 20 + n, "Lyon"] for n in range(1, 9)]
FIRM = ["Petroleos Total", 10, 1, 29, ""]


@pytest.mark.parametrize(
    ("last", "mean", "warning"),
    [
        ([FIRM], 25, ""),
        ([["Petroleos Total", 10, 1, 196, ""]], 392 / 9, "kept as a case"),
        ([["Total", 70, 3, 173, ""]], 369 / 9, "kept as a case"),
        ([["Gesamt", "", "", "", ""]], 24.5, "kept as a case"),
        ([["Average", 10, 1, 29, ""]], 25, "kept as a case"),
        ([FIRM, ["Total", 90, 5, 225, ""]], 25, "row 10 begins with 'Total', so it was passed"),
        ([["Total", "", 0.5, 196, ""]], 24.5, "passed over"),
        ([["Total (8 firms)", 80, 4, 196, ""], ["Source: us", *[""] * 4]], 24.5, "passed over"),
        ([["Weighted total", 80, 40, 1960, ""]], 24.5, "passed over"),
        ([["Big", 80, 1, 196, "Lyon"]], 392 / 9, "kept as a case"),
        ([["Total Logistics", 10, 1, 29, ""]], 25, ""),
        ([["Median", 10, 0.5, 24.5, ""]], 24.5, "passed over"),
    ],
)
def test_a_row_is_dropped_only_if_its_numbers_sum_up_the_cases(read, last, mean, warning):
    estimates, warnings = read(lines(",", ["name", "u", "v", "b", "city"], *FIRMS, *last), "b")
    assert estimates == {"b": round(mean, 6)}
    assert warning in warnings if warning else not warnings


def test_a_total_of_few_rows_is_dropped(read):
    rows = [["id", "a", "b"], [1, "F", 900], [2, "M", 60], [3, "M", 30], ["Total", "", 990]]
    assert read(lines(",", *rows), "b")[0] == {"b": 330}


def test_one_sign_of_a_total_is_told_and_the_row_is_kept(read):
    estimates, warnings = read(lines(",", ["id", "a", "b"], *CASES, [9, "F", 196]), "b")
    assert estimates == {"b": round(392 / 9, 6)} and "kept as a case" in warnings


@pytest.mark.parametrize("empty", [",,", ""])
def test_row_numbers_count_empty_rows(tmp_path, empty):
    path = tmp_path / "d.csv"
    path.write_text(f"w,y,x\n10,1,1\n{empty}\n30,,2\n40,3,3\n50,5,5\n60,4,7\n70,6,4\n\n")
    spec = ALL_ROWS | {"data": path, "design": {"weight": "w"}, "outcomes": "y"}
    more = {"where": "w > 10", "output": {"weights": "final"}}
    more["imputations"] = {"filled": {"outcome": "y", "terms": []}}
    result = nrbias_cli.run(spec | more)
    weights = result.tables["weights"].set_index("row").unadjusted
    assert weights.to_dict() == {1: 0, 3: 30, 4: 40, 5: 50, 6: 60, 7: 70}
    assert result.tables["imputed"].query("filled_imputed").row.tolist() == [3]
    assert "1 empty row (2)" in result.warnings[0]
    path.write_text(path.read_text().replace("40,3", "forty,3"))
    with pytest.raises(nrbias_cli.NrbiasError, match="row 4 of"):
        nrbias_cli.run(spec)


@pytest.mark.parametrize(
    "ids",
    [["007", "1.0", "1e3", "12"], ["ab", "AB", " c ", "d"], [f"1/{d}/2024" for d in range(13, 17)]],
)
@pytest.mark.parametrize("design", [{}, {"psu": "id"}])
def test_ids_are_exported_as_they_were_written(tmp_path, ids, design):
    pd.DataFrame({"id": ids, "y": range(4)}).to_csv(tmp_path / "d.csv", index=False)
    spec = {"data": tmp_path / "d.csv", "design": design, "outcomes": "y"}
    result = nrbias_cli.run(spec | {"output": {"weights": "final", "id": "id"}})
    assert result.tables["weights"].id.tolist() == ids


def test_an_id_that_csv_would_change_is_warned_of():
    data = pd.DataFrame({"id": ["-a", "b"], "y": [1, 2]})
    result = nrbias_cli.run({"outcomes": "y", "output": {"weights": "final", "id": "id"}}, data)
    assert "apostrophe" in result.warnings[0]


SUMMARIES = {
    "a mean below": [*CASES, ["Total", "", 196], ["Mean", "", 24.5]],
    "on top": [["Total", "", 196], *CASES],
    "a footnote": [*CASES, ["Total", "", 196], ["Source: the survey", "", ""]],
    "a mean alone": [*CASES, ["Average", "", 24.5]],
    "subtotals": [*CASES, ["F Total", "", 196], *CASES, ["M Total", "", 196], ["Total", "", 392]],
    "the header again": [*CASES, ["id", "a", "b"], *CASES],
}


@pytest.mark.parametrize("rows", SUMMARIES.values(), ids=SUMMARIES)
@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_summaries_anywhere(read, tmp_path, rows, name):
    rows = [["id", "a", "b"], *rows]
    sheet(tmp_path / "d.xlsx", rows)
    estimates, warnings = read(lines(",", *rows) if name == "d.csv" else None, "b", name)
    assert estimates == {"b": 24.5} and "passed over" in warnings


def test_a_category_called_total_or_average_is_a_case(read):
    rows = [
        [word, n if n % 3 else ""] for n, word in enumerate(["Total", "Average", *"abcdef"] * 4)
    ]
    estimates, warnings = read(lines(",", ["a", "b"], *rows, ["Average", ""]))
    assert estimates["Average"] == round(5 / 33, 6) and not warnings


@pytest.mark.parametrize(
    "rows",
    [
        [["id", "a"], ["Response ID", "What is your sex?"], *([f"R{c[0]}", c[1]] for c in CASES)],
        [[*"iabcd"], ["Id", "Sex", "Age", "2024", "Size"], *([*case, 1, 2] for case in CASES)],
    ],
)
def test_labels_above_words_and_labels_with_a_figure(read, rows):
    assert read(lines(",", *rows))[0] == {"F": 0.75, "M": 0.25}


def test_a_first_row_with_a_code_that_the_spec_names_is_a_case(read):
    text = lines(",", ["id", "a", "b"], ["A0", "X", "Refused"], *CASES)
    assert "X" in read(text, ["a", "b"], data={"missing": ["Refused"]})[0]


def test_rising_pairs_among_decimal_commas_are_doubted(read):
    assert "lists answers" in read("a;w\n1,3;0,5\n1,2;1,75\n2,4;1\n")[1]
