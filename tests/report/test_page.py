import pandas as pd

from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.report.page import write_report
from eegfmri_app.report.section import ReportSection, load_sections, load_summary
from tests.report.browser import opened

ODD = '<b id="odd">a & b</b></script>'


def test_users_text_stays_text_in_a_report(tmp_path):
    section = ReportSection("eeg", ODD, [ODD], [ODD], [ODD], [ODD])
    section.add_text(ODD)
    section.add_table(pd.DataFrame({ODD: [ODD], "size": [1.0]}), ODD)
    section.save(tmp_path, {"sub": "01"})
    with opened(write_report(tmp_path, "sub-01", False)) as page:
        assert page.locator("#odd").count() == 0
        assert page.locator("td").first.inner_text() == ODD


def test_tables_sort_by_number_with_missing_values_last(tmp_path):
    section = ReportSection("overview", "Runs")
    section.add_table(pd.DataFrame({"size": [10.0, None, -2.0, 9.0]}), "Sizes")
    section.save(tmp_path, {})
    with opened(write_report(tmp_path, "group", False)) as page:
        page.click("th")
        assert page.locator("td").all_inner_texts() == ["-2", "9", "10", "n/a"]


def test_users_text_stays_text_in_tables_and_cannot_steer_a_path(tmp_path):
    texts = ["=1+1", "@x", "-x", "-3", 'a\t"b"', "007"]
    path = write_table(tmp_path / "a.tsv", pd.DataFrame({"text": texts}), None)
    assert path.read_text().splitlines()[1:5] == ["'=1+1", "'@x", "'-x", "-3"]
    assert list(read_written_table(path, ("text",))["text"]) == texts
    named = Output("task", "contrast-{name}_map.nii", "").path(
        tmp_path, {"sub": "../x"}, name="../../y"
    )
    assert named == tmp_path / "sub-x" / "task" / "sub-x_contrast-y_map.nii"


def test_the_opening_leads_with_each_sections_first_finding_and_links_to_all(tmp_path):
    ReportSection("hrf sources", "Response", findings=["Main.", "Minor."]).save(tmp_path, {})
    with opened(write_report(tmp_path, "group", False)) as page:
        assert page.inner_text("#found h3") == "hrf"
        assert "Main." in page.inner_text("#found") and "Minor." not in page.inner_text("#found")
        assert "Minor." in page.inner_text(page.get_attribute("#found a", "href"))


def test_a_summary_is_the_section_without_its_blocks(tmp_path):
    section = ReportSection("eeg", "EEG", methods=['Odd.\n  "blocks": ['])
    section.add_text("Long.")
    path = section.save(tmp_path, {"sub": "01"})
    assert load_summary(path) == load_sections(tmp_path)[0] | {"blocks": []}


def test_a_finding_that_two_analyses_share_is_listed_under_both(tmp_path):
    for name in ("power", "task"):
        ReportSection(name, name, findings=["Nothing is significant."]).save(tmp_path, {})
    page = write_report(tmp_path, "group", False).read_text("utf-8")
    assert "<h3>power</h3>" in page and "<h3>task</h3>" in page
