"""Logs of ping as people keep them. Each is written from one list of delays, which is the truth."""
import random

import pytest

from analyzing import analyze, counts, refusal, warned

HOST = "198.18.2.2"
DELAYS = [None, 12, 11, None, None, 400, 13, None]  # milliseconds; None is a loss

# The code page, then the heading, a reply, a timeout, and the lines of the totals.
WINDOWS = {
    "English": ("cp437", "Pinging {h} with 32 bytes of data:",
                "Reply from {h}: bytes=32 time={ms}ms TTL=60", "Request timed out.",
                "Ping statistics for {h}:",
                "    Packets: Sent = {s}, Received = {r}, Lost = {n} (50% loss),",
                "Approximate round trip times in milli-seconds:",
                "    Minimum = 11ms, Maximum = 400ms, Average = 109ms"),
    "German": ("cp850", "Ping wird ausgeführt für {h} mit 32 Bytes Daten:",
               "Antwort von {h}: Bytes=32 Zeit={ms}ms TTL=60",
               "Zeitüberschreitung der Anforderung.",
               "Ping-Statistik für {h}:",
               "    Pakete: Gesendet = {s}, Empfangen = {r}, Verloren = {n}",
               "    (50% Verlust),", "Ca. Zeitangaben in Millisek.:",
               "    Minimum = 11ms, Maximum = 400ms, Mittelwert = 109ms"),
    "French": ("cp850", "Envoi d'une requête 'Ping'  {h} avec 32 octets de données\u00a0:",
               "Réponse de {h}\u00a0: octets=32 temps={ms}\u00a0ms TTL=60",
               "Délai d'attente de la demande dépassé.", "Statistiques Ping pour {h}:",
               "    Paquets\u00a0: envoyés = {s}, reçus = {r}, perdus = {n} (perte 50%),",
               "Durée approximative des boucles en millisecondes :",
               "    Minimum = 11ms, Maximum = 400ms, Moyenne = 109ms"),
    "Turkish": ("cp857", "{h} yoklanıyor 32 bayt veri ile:",
                "{h} cevabı: bayt=32 süre={ms}ms TTL=60", "İstek zaman aşımına uğradı.",
                "{h} için Ping istatistiği:",
                "    Paket: Giden = {s}, Gelen = {r}, Kaybolan = {n} (%50 kayıp),",
                "Mili saniye türünden yaklaşık tur süreleri:",
                "    En Az = 11ms, En Çok = 400ms, Ortalama = 109ms"),
    "Russian": ("cp866", "Обмен пакетами с {h} по с 32 байтами данных:",
                "Ответ от {h}: число байт=32 время={ms}мс TTL=60",
                "Превышен интервал ожидания для запроса.", "Статистика Ping для {h}:",
                "    Пакетов: отправлено = {s}, получено = {r}, потеряно = {n}", "    (50% потерь)",
                "Приблизительное время приема-передачи в мс:",
                "    Минимальное = 11мсек, Максимальное = 400 мсек, Среднее = 109 мсек"),
    "Japanese": ("cp932", "{h} に ping を送信しています 32 バイトのデータ:",
                 "{h} からの応答: バイト数 =32 時間 ={ms}ms TTL=60", "要求がタイムアウトしました。",
                 "{h} の ping 統計:", "    パケット数: 送信 = {s}、受信 = {r}、損失 = {n} (50% の損失)、",
                 "ラウンド トリップの概算時間 (ミリ秒):", "    最小 = 11ms、最大 = 400ms、平均 = 109ms"),
    "Chinese": ("gbk", "正在 Ping {h} 具有 32 字节的数据:", "来自 {h} 的回复: 字节=32 时间={ms}ms TTL=60",
                "请求超时。", "{h} 的 Ping 统计信息:",
                "    数据包: 已发送 = {s}，已接收 = {r}，丢失 = {n} (50% 丢失)，",
                "往返行程的估计时间(以毫秒为单位):", "    最短 = 11ms，最长 = 400ms，平均 = 109ms"),
}

# The first number, then as above.
OTHERS = {
    "iputils": (1, "PING {h} ({h}) 56(84) bytes of data.",
                "64 bytes from {h}: icmp_seq={q} ttl=62 time={ms} ms", "",
                "--- {h} ping statistics ---",
                "{s} packets transmitted, {r} received, 50% packet loss, time 7009ms",
                "rtt min/avg/max/mdev = 11.000/109.000/400.000/168.010 ms"),
    "iputils in Chinese": (1, "PING {h} ({h}) 100(128) 字节的数据。",
                           "108 字节，来自 {h}: icmp_seq={q} ttl=62 时间={ms} 毫秒", "",
                           "--- {h} ping 统计 ---", "已发送 {s} 个包， 已接收 {r} 个包, 50% packet loss"),
    "macOS": (0, "PING {h} ({h}): 56 data bytes",
              "64 bytes from {h}: icmp_seq={q} ttl=62 time={ms} ms",
              "Request timeout for icmp_seq {q}", "^C", "--- {h} ping statistics ---",
              "{s} packets transmitted, {r} packets received, 50.0% packet loss"),
    "SR OS": (1, "PING {h} 56 data bytes", "64 bytes from {h}: icmp_seq={q} ttl=62 time={ms}.00ms.",
              "Request timed out. icmp_seq={q}.", "---- {h} PING Statistics ----",
              "{s} packets transmitted, {r} packets received, 50.00% packet loss",
              "round-trip min = 11.0ms, avg = 109ms, max = 400ms, stddev = 168ms"),
    "NX-OS": (0, "PING {h} ({h}): 56 data bytes",
              "64 bytes from {h}: icmp_seq={q} ttl=254 time={ms} ms",
              "Request {q} timed out", "--- {h} ping statistics ---",
              "{s} packets transmitted, {r} packets received, 50.00% packet loss"),
    "Huawei": (1, "  PING {h}: 56  data bytes, press CTRL_C to break",
               "    Reply from {h}: bytes=56 Sequence={q} ttl=255 time={ms} ms",
               "    Request time out",
               "  --- {h} ping statistics ---", "    {s} packet(s) transmitted",
               "    {r} packet(s) received", "    50.00% packet loss",
               "    round-trip min/avg/max = 11/109/400 ms"),
    "H3C": (0, "Ping {h} ({h}): 56 data bytes, press CTRL_C to break",
            "56 bytes from {h}: icmp_seq={q} ttl=255 time={ms}.000 ms", "Request time out",
            "--- Ping statistics for {h} ---",
            "{s} packet(s) transmitted, {r} packet(s) received, 50.0% packet loss"),
    "RouterOS": (0, "  SEQ HOST                SIZE TTL TIME       STATUS",
                 "    {q} {h}            56  64 {ms}ms0us",
                 "    {q} {h}                    timeout",
                 "    sent={s} received={r} packet-loss=50% min-rtt=11ms avg-rtt=109ms",
                 "   max-rtt=400ms"),
}

LOGGERS = {
    "none": "{}",
    "ts": "Jan 13 15:00:07 {}",
    "date": "Tue Jan 13 15:00:07 CET 2026: {}",
    "ISO": "2026-01-13T15:00:07.123+01:00 {}",
    "brackets": "[2026-01-13 15:00:07] {}",
    "PowerShell": "1/13/2026 3:00:07 PM - {}",
    "German": "13.01.2026 15:00:07,12 {}",
    "epoch": "1768316407 {}",
    "syslog": "Jan  3 15:00:07 pe1 ping[4711]: {}",
    "compose": "probe_1  | {}",
    "colours": "\x1b]0;a title\x07\x1b[1;32m{}\x1b[0m\x1b[K",
    "pager": " --More-- " + "\b \b" * 10 + "{}",
}


def requests(form, delays, first=1):
    return [(form[3] if ms is None else form[2]).format(h=HOST, ms=ms, q=first + n)
            for n, ms in enumerate(delays)]


def totals(form, delays):
    lost = delays.count(None)
    return [""] + [line.format(h=HOST, s=len(delays), r=len(delays) - lost, n=lost)
                   for line in form[4:]]


def log(form, delays=DELAYS):
    first = form[0] if isinstance(form[0], int) else 1
    return [form[1].format(h=HOST)] + requests(form, delays, first) + totals(form, delays)


def check(content, delays=DELAYS, complete=True):
    document = analyze(content)
    (stream,) = document["streams"]
    figures, timed = stream["round_trip"], [ms * 10**6 for ms in delays if ms]
    assert counts(figures) == (len(delays), len(timed), len(delays) - len(timed))
    assert figures["delay_ns"]["mean"] == pytest.approx(sum(timed) / len(timed))
    assert figures["loss_periods"]["count"] == sum(
        ms is None and before is not None for before, ms in zip([1] + delays, delays))
    assert document["complete"] == complete
    assert not complete or len(document["warnings"]) == 1, document["warnings"]
    return document


@pytest.mark.parametrize("language", WINDOWS)
def test_windows_in_any_language_with_interim_totals(language):
    form = WINDOWS[language]
    lines = (log(form, DELAYS[:3]) + ["Control-Break"] + requests(form, DELAYS[3:])
             + totals(form, DELAYS) + ["Control-C", "^C", "C:\\>"])
    for encoding in (form[0], "utf-8", "utf-16"):
        assert check("\r\n".join(lines).encode(encoding))["streams"][0]["name"] == HOST
    check([f"13.01.2026 15:00:07 - {line}" for line in lines])
    unfinished = check(log(form, DELAYS[:3]) + requests(form, DELAYS[3:]) if language == "English"
                       else log(form)[:len(DELAYS) + 1], complete=False)
    assert warned(unfinished, "summary is missing")


@pytest.mark.parametrize("system", OTHERS)
def test_other_systems(system):
    check(log(OTHERS[system]))


@pytest.mark.parametrize("logger", LOGGERS)
def test_whatever_a_logger_or_a_terminal_adds(logger):
    draw = random.Random(logger)
    for form in (OTHERS["iputils"], OTHERS["Huawei"], WINDOWS["English"], WINDOWS["German"]):
        delays = [draw.choice([None, draw.randrange(1, 900)]) for _ in range(30)] + [5]
        check([LOGGERS[logger].format(line) for line in log(form, delays)], delays)


def test_words_before_each_line_are_learnt_from_the_replies():
    check([f"site 7: {line}" for line in log(OTHERS["macOS"])])


def test_interim_totals_of_other_systems():
    lines = log(OTHERS["iputils"])
    check(lines[:4] + ["^\\2/3 packets, 33% loss, min/avg/ewma/max = 11/11/11/12 ms"] + lines[4:])
    form = OTHERS["RouterOS"]
    check(log(form, DELAYS[:4]) + [form[1]] + requests(form, DELAYS[4:], 4) + totals(form, DELAYS))
    assert len(analyze(log(form) * 2)["streams"]) == 2


def test_ciscos_marks_give_losses_and_no_delays():
    lines = ["Type escape sequence to abort.",
             f"Sending 7, 100-byte ICMP Echos to {HOST}, timeout is 2 seconds:", ".!!U", "!.!",
             "Success rate is 57 percent (4/7), round-trip min/avg/max = 1/2/4 ms", "pe1#"]
    figures = analyze(lines)["streams"][0]["round_trip"]
    assert counts(figures) == (7, 4, 3) and figures["untimed"] == 4
    assert "counted 5 replies, but 4" in refusal([line.replace("(4/", "(5/") for line in lines])


def test_lines_that_are_not_understood_are_counted_and_named():
    lines = log(OTHERS["iputils"])
    document = analyze(["Last login: yesterday"] * 60 + lines[:3] + ["eth0 has gone"] + lines[3:])
    assert warned(document, "61 lines were not understood, and left out: line 1 ('Last login")
    assert counts(document["streams"][0]["round_trip"]) == (8, 4, 4)
    for form in (WINDOWS["English"], WINDOWS["German"]):
        after = analyze(log(form) + ["Press any key to continue . . ."])
        assert warned(after, "1 line was not understood") and after["complete"]
        assert counts(after["streams"][0]["round_trip"]) == (8, 4, 4)


def test_lines_must_agree_with_interim_totals_too():
    form = WINDOWS["German"]
    lines = log(form, DELAYS[:3]) + requests(form, DELAYS[3:]) + totals(form, DELAYS)
    assert "counted 2 replies, but 1" in refusal(lines[:2] + lines[3:])
    assert "counted 3 requests" in refusal(lines[:2] + ["Ein Satz."] + lines[2:])
