"""These names have moved to `results`."""

from flexagg.studies.paper.results import is_papers_year as is_papers_year
from flexagg.studies.paper.results import study_config as study_config
from flexagg.studies.paper.results import why_no_verdicts as why_no_verdicts
