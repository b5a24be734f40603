// The daemon's API. The token lives in this tab's session storage, and goes out only as a header.

export class Refusal extends Error {
    /**
     * @param {number} status
     * @param {string} message
     */
    constructor(status, message) {
        super(message);
        this.status = status;
    }
}

/** @param {string} token */
export function keepToken(token) {
    sessionStorage.setItem("token", token.trim());
}

export function hasToken() {
    return sessionStorage.getItem("token") !== null;
}

/**
 * @param {string} path under api/v1
 * @param {RequestInit} [options]
 */
export async function send(path, options = {}) {
    // A header cannot hold other characters, and nor can a token.
    const token = (sessionStorage.getItem("token") ?? "").replace(/[^!-~]/g, "?");
    const headers = {...options.headers, Authorization: `Bearer ${token}`};
    const reply = await fetch(`api/v1/${path}`, {...options, headers});

    if (!reply.ok) {
        const body = await reply.json().catch(() => ({}));
        throw new Refusal(reply.status, body.error ?? reply.statusText);
    }
    return reply;
}

/**
 * @param {string} path
 * @param {string} [method]
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(path, method = "GET", body = undefined) {
    const reply = await send(path, {method, body: body && JSON.stringify(body)});

    return reply.status === 204 ? null : reply.json();
}

/**
 * EventSource cannot send the token, so the stream is read here.
 * @param {Response} reply
 * @returns {AsyncGenerator<Record<string, string>>} each event's fields
 */
async function* eventsOf(reply) {
    const reader = reply.body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";

    for (let part; (part = await reader?.read()) && !part.done;) {
        const blocks = (rest + part.value).split("\n\n");

        rest = blocks.pop() ?? "";
        for (const block of blocks)
            yield Object.fromEntries(block.split("\n").map(line => line.split(/: (.*)/s, 2)));
    }
}

/**
 * Passes on a run's events until it has ended, and reconnects where it left off.
 * @param {string} id
 * @param {AbortSignal} signal
 * @param {(type: string, data: any) => void} take
 */
export async function follow(id, signal, take) {
    let last = "0";

    while (!signal.aborted) {
        try {
            const reply = await send(`runs/${id}/events`, {signal, headers: {"Last-Event-ID": last}});

            for await (const fields of eventsOf(reply)) {
                last = fields.id ?? last;
                if (fields.event === "end" || signal.aborted)
                    return;
                if (fields.data)
                    take(fields.event, JSON.parse(fields.data));
            }
        } catch (error) {
            if (error instanceof Refusal && error.status === 404)
                return;
        }
        await new Promise(resolve => setTimeout(resolve, 2000));
    }
}
