"""Prints an A2A agent's answer. Usage: client.py URL TEXT

With the URL of `ansctl proxy out`, it calls as an ANS agent, and reaches only a verified one.
"""

import asyncio
import sys

from a2a.client import A2AClientError, create_client
from a2a.helpers import get_stream_response_text, new_text_message
from a2a.types import Role, SendMessageRequest


async def ask(url: str, text: str) -> None:
    request = SendMessageRequest(message=new_text_message(text, role=Role.ROLE_USER))
    async with await create_client(url) as client:
        async for event in client.send_message(request):
            if event.HasField("artifact_update"):
                print(get_stream_response_text(event))


if __name__ == "__main__":
    try:
        asyncio.run(ask(*sys.argv[1:]))
    except A2AClientError as error:
        sys.exit(str(error))
