"""A sensor on paho-mqtt. It registers, makes a container and posts one reading.

    POSTERN_SECRET=... python3 sensor.py 127.0.0.1 1883 Cboiler 61.5

The gateway takes a password from another machine only over TLS: use its TLS port, and set POSTERN_CA to its ca.pem.
"""

import json
import os
import queue
import sys
import uuid

import paho.mqtt.client as mqtt

GATEWAY = "mn-1"  # cse.id without its slash
CREATE = 1
AE, CONTAINER, READING = 2, 3, 4
CREATED, NAME_TAKEN, ALREADY_REGISTERED = 2001, 4105, 4117

if len(sys.argv) != 5 or "POSTERN_SECRET" not in os.environ:
    sys.exit(__doc__)
host, port, device, reading = sys.argv[1:]
events = queue.Queue()


def next_event():
    try:
        return events.get(timeout=30)
    except queue.Empty:
        sys.exit("the gateway did not answer")


def create(to, resource_type, content, *also_fine):
    request_id = uuid.uuid4().hex  # A new one each time, or an equal reading would count as a repeat.
    request = {"op": CREATE, "to": to, "fr": device, "rqi": request_id, "rvi": "3", "ty": resource_type, "pc": content}
    client.publish(f"/oneM2M/req/{device}/{GATEWAY}/json", json.dumps(request), qos=1)
    response = {}
    while not isinstance(response, dict) or response.get("rqi") != request_id:
        response = next_event()
    if response["rsc"] not in (CREATED, *also_fine):
        sys.exit(f"refused with {response['rsc']}: {response.get('pc')}")


# paho-mqtt 2 wants to be told the form of the callbacks. These work with both.
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2) if hasattr(mqtt, "CallbackAPIVersion") else mqtt.Client()
client.username_pw_set(device, os.environ["POSTERN_SECRET"])
if "POSTERN_CA" in os.environ:
    client.tls_set(os.environ["POSTERN_CA"])
client.on_connect = lambda _client, _data, _flags, code, *_: events.put(code)
client.on_message = lambda _client, _data, message: events.put(json.loads(message.payload))
client.on_subscribe = lambda *_: events.put("subscribed")
client.connect(host, int(port))
client.loop_start()
if next_event() != 0:
    sys.exit("the gateway refused the connection: check the ID and the secret")
client.subscribe(f"/oneM2M/resp/{device}/{GATEWAY}/json", qos=1)
next_event()

# After a reboot, the first two are already there.
create("-", AE, {"m2m:ae": {"api": "Nsensor", "rr": False}}, ALREADY_REGISTERED, NAME_TAKEN)
create(device, CONTAINER, {"m2m:cnt": {"rn": "temperature", "mni": 1000}}, NAME_TAKEN)
create(f"{device}/temperature", READING, {"m2m:cin": {"con": float(reading)}})
print("stored")
client.disconnect()
client.loop_stop()
