"""What a report is made from, for result files."""

import base64
import csv
import re

from gnuradio.multipath.analysis.detail import details_of
from gnuradio.multipath.analysis.survey import Survey
from gnuradio.multipath.display.report import Report


def page_of(*files, **options):
    return Report(Survey(files), **options).html("Title")


def details_in(*files):
    survey = Survey(files)
    return details_of(survey, list(survey.group("", survey.busiest_first()).split()))


def rows_in(page):
    """The cells of each table's rows, by the first cell."""
    rows = (re.findall(r"<t[dh]>(.*?)</t[dh]>", row) for row in re.findall(r"<tr>(.*?)</tr>", page))
    return {re.sub("<.*?>", "", first): others for first, *others in rows}


def data_in(page, name):
    """The rows of a figure's CSV link."""
    encoded = re.search(f'download="{name}.csv" href="data:text/csv;base64,(.*?)"', page)[1]
    return list(csv.DictReader(base64.b64decode(encoded).decode().splitlines()))
