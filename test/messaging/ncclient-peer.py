"""ncclient's own session, parser and manager, with a loopback socket in place of the SSH channel."""
import json
import socket
import sys

from ncclient import manager
from ncclient.transport.ssh import SSHSession


class Channel(socket.socket):
    def send_ready(self):
        return True

    def is_active(self):
        return False


port, base = int(sys.argv[1]), sys.argv[2]
device = manager.make_device_handler(None)
session = SSHSession(device)
if base == "1.0":
    session._client_capabilities.remove("urn:ietf:params:netconf:base:1.1")
channel = Channel()
channel.connect(("127.0.0.1", port))
session._channel = session._transport = channel
session._connected = True
session._post_connect()

client = manager.Manager(session, device, timeout=10)
for text in json.load(sys.stdin):
    reply = client.get(filter=("subtree", '<note xmlns="urn:example">%s</note>' % text))
    print(json.dumps(reply.data_ele[0].text))
