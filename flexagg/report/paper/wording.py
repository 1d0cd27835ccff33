"""These names have moved to `document`."""

from flexagg.report.paper.document import claim_words as claim_words
from flexagg.report.paper.document import table_for_reading as table_for_reading
