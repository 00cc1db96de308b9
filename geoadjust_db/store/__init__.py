"""The only code that talks to PostgreSQL.

Connections, bulk transfer, the queue, installing and the private server lie here. The queries lie
in one folder per topic.
"""
