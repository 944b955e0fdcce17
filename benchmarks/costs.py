"""What a message costs a node and PostgreSQL, for sizing."""

import asyncpg

from benchmarks.load import cpu_seconds, running_bridge, smtp_source
from benchmarks.provider import running_provider
from benchmarks.rates import MAILS


async def postgres_costs(cluster):
    url = cluster.new_database()
    async with running_provider() as provider, running_bridge(provider, database=url) as bridge:
        connection = await asyncpg.connect(url)
        # Not autovacuum's workers, which come and go.
        query = "SELECT array_agg(pid) FROM pg_stat_activity WHERE backend_type <> 'autovacuum worker'"
        servers = await connection.fetchval(query)

        async def totals():
            return {
                "node cpu": cpu_seconds(bridge.pid),
                "postgres cpu": sum(map(cpu_seconds, servers)),
                "postgres bytes": await connection.fetchval("SELECT pg_database_size(current_database())"),
            }

        before = await totals()
        await smtp_source(bridge.port, MAILS)
        await provider.has_got(MAILS)
        after = await totals()
        await connection.close()
    return {name: (after[name] - before[name]) / MAILS for name in after}
