"""The least that Celery and FastAPI can do on the same store, as baselines."""

import os

import redis.asyncio
from celery import Celery
from fastapi import FastAPI

SOCKET = os.environ["BARE_SOCKET"]

celery = Celery(
    broker=f"redis+socket://{SOCKET}?virtual_host=1", backend=f"redis+socket://{SOCKET}?virtual_host=1"
)
api, store = FastAPI(), redis.asyncio.Redis(unix_socket_path=SOCKET, db=1)


@celery.task(name="nothing")
def nothing():
    return 0


@api.get("/status")
async def status():
    return {"status": await store.get("status")}
