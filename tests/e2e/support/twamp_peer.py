"""TWAMP and STAMP as the RFCs lay them out, on kernel sockets. It shares no code with ippmeter."""
import concurrent.futures
import ctypes
import hashlib
import hmac
import os
import socket
import struct
import threading
import time

from cryptography.hazmat.primitives import ciphers

from harness import PROGRAM
from network import FAR

MODES = {"open": 1, "authenticated": 2, "encrypted": 4, "mixed": 8}
SYMMETRICAL, DSCP_MONITORING, PTP = 64, 256, 512
KEY_ID, PASSPHRASE = "tester", b"correct horse battery"
NTP_AT_1970 = 2208988800
PATIENCE = 60
CLONE_NEWNET, IP_RECVTOS = 0x40000000, 13


def key_file(folder, passphrase=PASSPHRASE, name="keys"):
    path = folder / name
    path.write_text(f"{KEY_ID} {passphrase.hex()}\n")
    path.chmod(0o600)
    return path


def secured_by(mode, keys):
    return [] if mode == "open" else ["--auth-mode", mode, "--key-id", KEY_ID, "--key-file",
                                      str(keys)]


def start_reflector(lab, host, *flags):
    return lab.start(host, [PROGRAM], "reflect --port b0 --json", *flags, ready="ready")


def socket_in(lab, host, kind=socket.SOCK_DGRAM, local=("", 0)):
    """An IPv4 socket in the host's namespace, which a short-lived thread enters."""
    def make():
        with open(f"/run/netns/{host.name}") as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
        return socket.socket(socket.AF_INET, kind)

    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        made = lab.closing(thread.submit(make).result())
    made.settimeout(PATIENCE)
    made.setsockopt(socket.IPPROTO_IP, IP_RECVTOS, 1)
    made.bind(local)
    return made


def receive_with_tos(sock):
    data, notes, _, _ = sock.recvmsg(65535, 64)
    return data, notes[0][2][0]


def ntp(nanoseconds):
    return ((nanoseconds + NTP_AT_1970 * 10**9) << 32) // 10**9


def from_ntp(stamp):
    return (stamp * 10**9 + 2**31 >> 32) - NTP_AT_1970 * 10**9


def aes(key, iv=bytes(16)):
    return ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.CBC(iv))


def digest(key, text, name="sha1"):
    return hmac.digest(key, text, name)[:16]


class Packets:
    """The test packets of one session (RFC 5357 4.1.2 and 4.2.1)."""

    def __init__(self, mode="open", keys=b"", sid=b""):
        self.mode = mode
        self.secured = mode in ("authenticated", "encrypted")
        self.request_form = "!I12xQH6x" if self.secured else "!IQH"
        self.reply_form = "!I12xQH6xQ8xI12xQH6xB15x" if self.secured else "!IQH2xQIQH2xB"
        if self.secured:
            self.aes, self.hmac = (aes(sid).encryptor().update(k) for k in (keys[:16], keys[16:]))

    def _seal(self, form, *fields):
        plain = struct.pack(form, *fields)
        if not self.secured:
            return plain
        covered = plain if self.mode == "encrypted" else plain[:16]
        return (aes(self.aes).encryptor().update(covered) + plain[len(covered):]
                + digest(self.hmac, covered))

    def _open(self, form, data):
        size = struct.calcsize(form)
        if self.secured:
            covered = aes(self.aes).decryptor().update(
                data[:size if self.mode == "encrypted" else 16])
            assert data[size:size + 16] == digest(self.hmac, covered)
            data = covered + data[len(covered):]
        return struct.unpack(form, data[:size])

    def request(self, seq, size=0):
        packet = self._seal(self.request_form, seq, ntp(time.time_ns()), 1)
        return packet + os.urandom(max(size - len(packet), 0))

    def read_reply(self, data):
        return dict(zip("seq sent estimate received sender_seq sender_sent sender_estimate "
                        "ttl".split(), self._open(self.reply_form, data)))

    def reply(self, number, request, shift=0):
        """The reflector's clock is `shift` nanoseconds ahead."""
        now = ntp(time.time_ns() + shift)
        return self._seal(self.reply_form, number, now, 1, now,
                          *self._open(self.request_form, request), 255).ljust(len(request), b"\0")


class Control:
    """One end of a TWAMP-Control connection (RFC 4656 3.1 to 3.4)."""

    def __init__(self, sock):
        self.sock = sock
        self.keys = b""
        self.unsigned = b""  # what the server's first HMAC covers besides its own message

    def read(self, size):
        data = b""
        while len(data) < size and (more := self.sock.recv(size - len(data))):
            data += more
        return data

    def secure(self, own_iv, far_iv):
        self.encrypt = aes(self.keys[:16], own_iv).encryptor().update
        self.decrypt = aes(self.keys[:16], far_iv).decryptor().update

    def seal(self, body, before=b""):
        if not self.keys:
            return body + bytes(16)
        return self.encrypt(body + digest(self.keys[16:], before + body))

    def open(self, data, before=b""):
        if self.keys:
            data = self.decrypt(data)
            assert data[-16:] == digest(self.keys[16:], before + data[:-16])
        return data

    def take_unsigned(self):
        taken, self.unsigned = self.unsigned, b""
        return taken

    def is_closed(self):
        try:
            return self.sock.recv(1) == b""
        except ConnectionResetError:
            return True


def token_cipher(passphrase, greeting):
    count = int.from_bytes(greeting[48:52], "big")
    return aes(hashlib.pbkdf2_hmac("sha1", passphrase, greeting[32:48], count, 16))


class Client(Control):
    def __init__(self, lab, host, src=""):
        super().__init__(socket_in(lab, host, socket.SOCK_STREAM, (src, 0)))
        self.sock.connect((FAR[4], 862))
        self.greeting = self.read(64)
        self.offered = int.from_bytes(self.greeting[12:16], "big")

    def set_up(self, mode="open", features=0, key_id=KEY_ID, passphrase=PASSPHRASE):
        """Returns Accept."""
        self.mode, iv, credentials = mode, os.urandom(16), bytes(160)
        if mode != "open":
            self.keys = os.urandom(48)
            token = token_cipher(passphrase, self.greeting).encryptor().update(
                self.greeting[16:32] + self.keys)
            credentials = key_id.encode().ljust(80, b"\0") + token + iv
        self.sock.sendall(struct.pack("!I", MODES[mode] | features) + credentials)
        start = self.read(48)
        if self.keys:
            self.secure(iv, start[16:32])
            self.unsigned = self.decrypt(start[32:])
        return start[15]

    def command(self, body, answer_size):
        self.sock.sendall(self.seal(body))
        return self.open(self.read(answer_size), self.take_unsigned())

    def request(self, sender_port, receiver_port=862, padding=27, dscp=0, timeout=0, version=4,
                receiver="0.0.0.0"):
        """Returns Accept, the port and the session's packets. The sender's address is zero."""
        answer = self.command(struct.pack("!BB10xHH16x16s16xIQQB11x", 5, version, sender_port,
                                          receiver_port, socket.inet_aton(receiver), padding, 0,
                                          timeout << 32, dscp), 48)
        return answer[0], int.from_bytes(answer[2:4], "big"), Packets(self.mode, self.keys,
                                                                      answer[4:20])

    def start(self):
        assert self.command(b"\2" + bytes(15), 32)[0] == 0

    def stop(self, sessions=1):
        self.sock.sendall(self.seal(struct.pack("!B3xI8x", 3, sessions)))


class Background(threading.Thread):
    """Runs a function. outcome() waits for it, and gives its value or raises its exception."""

    def __init__(self, function, *arguments):
        super().__init__(daemon=True)
        self.call = lambda: function(*arguments)
        self.future = concurrent.futures.Future()
        self.start()

    def run(self):
        try:
            self.future.set_result(self.call())
        except Exception as failure:
            self.future.set_exception(failure)

    def outcome(self):
        return self.future.result(PATIENCE)


class Server(Control):
    """The steps of a server, for a test to take or to spoil. It grants a port of its own."""
    PORT = 20777

    def __init__(self, lab, host):
        super().__init__(None)
        self.lab = lab
        self.listener = socket_in(lab, host, socket.SOCK_STREAM, (FAR[4], 862))
        self.listener.listen()
        self.udp = socket_in(lab, host, local=(FAR[4], self.PORT))

    def accept(self):
        self.sock = self.lab.closing(self.listener.accept()[0])
        self.sock.settimeout(PATIENCE)
        self.keys = b""

    def greet(self, modes=15, count=1024):
        self.accept()
        self.greeting = struct.pack("!12xI32sI12x", modes, os.urandom(32), count)
        self.sock.sendall(self.greeting)

    def set_up(self, accept=0):
        self.greet()
        setup, iv, started = self.read(164), os.urandom(16), bytes(16)
        self.mode = next(name for name, bit in MODES.items() if bit == setup[3])
        if self.mode != "open":
            token = token_cipher(PASSPHRASE, self.greeting).decryptor().update(setup[84:148])
            assert (setup[4:84].rstrip(b"\0"), token[:16]) == (KEY_ID.encode(),
                                                               self.greeting[16:32])
            self.keys, self.unsigned = token[16:], started
            self.secure(iv, setup[148:])
            started = self.encrypt(started)
        self.sock.sendall(bytes(15) + bytes([accept]) + iv + started)

    def grant(self, accept=0, spoil=bytes):
        self.set_up()
        self.request, sid = self.open(self.read(112)), os.urandom(16)
        self.packets = Packets(self.mode, self.keys, sid)
        self.sock.sendall(spoil(self.seal(struct.pack("!BxH16s12x", accept, self.PORT, sid),
                                          self.take_unsigned())))

    def start(self, accept=0):
        self.grant()
        assert self.open(self.read(32))[0] == 2
        self.sock.sendall(self.seal(bytes([accept]) + bytes(15)))

    def serve(self, count, answer=None):
        """answer(number, request) gives the replies. Returns Stop-Sessions."""
        self.start()
        for number in range(count):
            request, sender = self.udp.recvfrom(65535)
            for reply in answer(number, request) if answer else [self.packets.reply(number,
                                                                                    request)]:
                self.udp.sendto(reply, sender)
        return self.open(self.read(32))


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1:]
