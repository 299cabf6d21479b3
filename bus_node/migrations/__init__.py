"""All that knows what earlier releases stored. It turns that into today's form as it is read.

No stored file is rewritten for this. `tests/released` has frozen files of every release.
"""
