"""What the store's ACL user must be allowed, as a sample of each command. Scripts check these before they write."""

from evi_service.worker.store import keys


def _samples(text: str) -> list[list[str]]:
    return [command.replace("KEY", "evi:any").split() for command in text.split(",")]


IN_SCRIPTS = _samples(
    "time, exists KEY, unlink KEY, rename KEY KEY, persist KEY, llen KEY, hget KEY f, hmget KEY f, hgetall KEY,"
    "hexists KEY f, hset KEY f 0, hdel KEY f, hincrby KEY f 0, hincrbyfloat KEY f 0, sadd KEY m, srem KEY m,"
    "smembers KEY, zadd KEY 0 m, zrem KEY m, zcard KEY, zcount KEY 0 0, zrange KEY 0 0, zremrangebyscore KEY 0 0"
)
_ELSEWHERE = _samples(
    "ping, select 0, multi, exec, evalsha 0 0, script load 0, script exists 0, scan 0, hkeys KEY, hstrlen KEY f,"
    "rpush KEY 0, lindex KEY 0, expire KEY 0, zrangebyscore KEY 0 0, zrevrangebyscore KEY 0 0,"
    f"publish {keys.CHANGES} 0, subscribe {keys.CHANGES},"
    f"lpush {keys.QUEUE} 0, brpop {keys.QUEUE} 0"
)


def needed(database: int, replicas: int) -> list[list[str]]:
    commands = [command for command in IN_SCRIPTS + _ELSEWHERE if database or command[0] != "select"]
    return commands + (_samples("wait 0 0") if replicas else [])
