"""Makes two tap devices. For each line "DEVICE HEX" it injects a frame, and prints the frames that came out.

The kernel forwards a frame within the write, so nothing has to be waited for.
"""
import fcntl
import os
import struct
import sys

# linux/if_tun.h
TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000

taps = {name: os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK) for name in ("inside", "outside")}
for name, tap in taps.items():
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
print(flush=True)

for line in sys.stdin:
    name, frame = line.split()
    os.write(taps[name], bytes.fromhex(frame))
    frames = []
    for tap in taps.values():
        try:
            while True:
                frames.append(os.read(tap, 65536).hex())
        except BlockingIOError:
            pass
    print(*frames, flush=True)
