"""Debian's redis-server and redis-sentinel, on loopback."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.service import free_port, until


class Server:
    """`lines` are those of its configuration file. `admin` is a client with every right."""

    def __init__(self, folder, *lines, program="redis-server", password=None):
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed")
        self.port, self._program = free_port(), program
        self.folder = Path(folder) / str(self.port)
        self.folder.mkdir()
        self.url = f"redis://127.0.0.1:{self.port}"
        own = [f"port {self.port}", "bind 127.0.0.1", f"dir {self.folder}", "logfile log"]
        if program == "redis-server":
            own += ['save ""', "repl-diskless-sync-delay 0"]
        if password:
            own.append(f'requirepass "{password}"')
        (self.folder / "conf").write_text("\n".join([*own, *lines, ""]))
        self.admin = redis.Redis(
            "127.0.0.1",
            self.port,
            password=password,
            decode_responses=True,
            protocol=2,
            retry=Retry(NoBackoff(), 1),
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.admin.close()

    def start(self, *flags):
        self.process = subprocess.Popen([self._program, self.folder / "conf", *flags])
        until(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def follows(self, primary):
        state = self.admin.info("replication")
        return (state.get("master_port"), state.get("master_link_status")) == (primary.port, "up")

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with suppress(redis.ConnectionError):
            return self.admin.ping()


class Group:
    """A primary and two replicas under three sentinels."""

    def __init__(self, servers, sentinels):
        self.servers, self.sentinels = servers, sentinels
        self.url = f"redis+sentinel://{','.join(f'127.0.0.1:{each.port}' for each in sentinels)}/main"

    @property
    def primary(self):
        _, port = self._ask(self.sentinels[0], "GET-MASTER-ADDR-BY-NAME")
        return next(server for server in self.servers if server.port == int(port))

    @property
    def replicas(self):
        primary = self.primary
        return [server for server in self.servers if server is not primary]

    def is_settled(self):
        def sees_all(sentinel):
            state = sentinel.admin.info("sentinel")["master0"]
            return (state["address"], state["slaves"], state["sentinels"]) == (
                f"127.0.0.1:{primary.port}",
                2,
                3,
            )

        primary = self.primary
        return all(map(sees_all, self.sentinels)) and all(each.follows(primary) for each in self.replicas)

    def fail_over(self, planned):
        """By order, or by killing the primary. Either way it then rejoins, sooner than the sentinels would see to."""
        old = self.primary
        if planned:
            until(self._order_failover)
        else:
            old.kill()
        until(lambda: self.primary is not old, 90)
        new = self.primary
        if planned:
            until(lambda: any(each.follows(new) for each in self.replicas))
            old.admin.replicaof("127.0.0.1", new.port)
        else:
            old.start("--replicaof", "127.0.0.1", str(new.port))
        until(self.is_settled, 90)

    def _order_failover(self):
        with suppress(redis.ResponseError):  # it may not know the replicas well enough yet
            return self._ask(self.sentinels[0], "FAILOVER")

    def _ask(self, sentinel, question):
        return sentinel.admin.execute_command("SENTINEL", question, "main")


@contextmanager
def sentinel_group(folder, down_after_seconds=2):
    with ExitStack() as stack:
        first = stack.enter_context(Server(folder, "appendonly yes"))
        replicas = [
            stack.enter_context(Server(folder, "appendonly yes", f"replicaof 127.0.0.1 {first.port}"))
            for _ in range(2)
        ]
        until(lambda: all(replica.follows(first) for replica in replicas))
        watch = (
            f"sentinel monitor main 127.0.0.1 {first.port} 2",
            f"sentinel down-after-milliseconds main {down_after_seconds * 1000}",
            "sentinel failover-timeout main 4000",
        )
        sentinels = [stack.enter_context(Server(folder, *watch, program="redis-sentinel")) for _ in range(3)]
        group = Group([first, *replicas], sentinels)
        until(group.is_settled)
        yield group
