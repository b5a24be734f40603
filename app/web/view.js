// Turns the API's replies into elements. Text from the daemon is only ever set as text.

export const DIRECTIONS = ["round_trip", "one_way", "reverse"];

/**
 * @param {string} selector
 * @returns {any}
 */
export function $(selector) {
    return document.querySelector(selector);
}

/**
 * @param {string} tag
 * @param {object} properties
 * @param {...(Node|string)} children
 */
function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);

    made.append(...children);
    return made;
}

/** @param {string | null | undefined} word */
function badge(word) {
    return word ? element("span", {className: `badge ${word}`}, word) : "";
}

/** @param {(Node|string)[]} cells */
function row(cells) {
    return element("tr", {}, ...cells.map(cell => element("td", {}, cell)));
}

/**
 * Every whole nanosecond is kept. What is undefined shows as a dash, never as zero.
 * @param {number | null | undefined} nanoseconds
 */
export function span(nanoseconds) {
    if (nanoseconds == null || Number.isNaN(nanoseconds))
        return "–";

    const power = Math.min(3, Math.floor(Math.log10(Math.max(1, Math.abs(nanoseconds))) / 3));
    return `${Math.round(nanoseconds) / 1000 ** power} ${["ns", "µs", "ms", "s"][power]}`;
}

/** @param {number | null | undefined} value */
function count(value) {
    return value?.toLocaleString("en") ?? "–";
}

/**
 * Keeps the choice, and leaves an unchanged list alone so that it can stay open.
 * @param {HTMLSelectElement} select
 * @param {string[][]} choices each a value and its label
 */
export function offer(select, choices) {
    const chosen = select.value;

    if (JSON.stringify([...select.options].map(o => [o.value, o.text])) === JSON.stringify(choices))
        return;
    select.replaceChildren(...choices.map(([value, label]) => new Option(label, value)));
    if (choices.some(([value]) => value === chosen))
        select.value = chosen;
}

/**
 * Leaves unchanged content alone, so that a click or a selection in it is not lost.
 * @param {string} selector
 * @param {HTMLElement[]} children
 */
function fill(selector, children) {
    const old = $(selector).children;

    if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i])))
        $(selector).replaceChildren(...children);
}

/** @param {any} port */
function portLines(port) {
    const facts = [
        port.speed_bps && `${port.speed_bps / 1e9} Gbit/s`,
        port.timestamps && `stamps: ${port.timestamps.tx} out, ${port.timestamps.rx} in`,
        port.reflects && "reflects",
        port.error,
    ];
    const name = String(port.name).split(/(?<=,)/).flatMap(part => [part, element("wbr", {})]);
    const link = port.link_up === null ? "closed" : port.link_up ? "up" : "down";

    return [
        element("p", {}, element("b", {}, ...name), " ", badge(link), " ",
            badge(port.simulated ? "simulated" : null)),
        element("p", {className: "hint"}, facts.filter(Boolean).join(" · ")),
    ];
}

/** @param {any} status */
export function showStatus(status) {
    const clock = status.clock;
    const notes = [
        clock.synchronized ? `Clock: within ${span(clock.uncertainty_ns)} of UTC (${clock.source})`
            : "Clock: not synchronised",
        `Dropped by the tester: ${count(status.tester.rx_dropped + status.tester.tx_dropped)}`,
        ...(status.reflector ? [`Reflected: ${count(status.reflector.counters.reflected)}`] : []),
        ...status.warnings,
    ];

    $("#summary").textContent = `${status.version} · ` +
        `${status.running ? `run ${status.running} is running` : "idle"} · ${status.queued} queued`;
    $("#trouble").textContent = status.storage.error ?? "";
    fill("#ports", [...status.ports.flatMap(portLines),
        ...notes.map(note => element("p", {className: "hint"}, note))]);
}

/**
 * For a run that repeats, the worst verdict of any round.
 * @param {any} run
 */
function verdictOf(run) {
    return ["fail", "inconclusive", "pass"].find(outcome => run.verdicts?.[outcome])
        ?? run.result?.verdict?.outcome;
}

/**
 * @param {any[]} runs
 * @param {string | undefined} chosen
 */
export function showRuns(runs, chosen) {
    fill("#runs tbody", [...runs].reverse().map(run => Object.assign(row([
        element("a", {href: `#run=${run.id}`}, run.id),
        badge(run.state),
        run.procedure,
        run.started ? new Date(run.started).toLocaleString("sv") : "–",
        element("span", {}, badge(verdictOf(run)), " ",
            badge(run.result?.simulated ? "simulated" : null)),
        [run.description, run.parent && `round ${run.round} of run ${run.parent}`]
            .filter(Boolean).join(", "),
    ]), {className: run.id === chosen ? "chosen" : ""})));
}

/** @param {any[]} streams each with name, sent, received, lost, delay_ns and perhaps doubts */
export function showStreams(streams) {
    $("#streams").hidden = streams.length === 0;
    fill("#streams tbody", streams.map(stream => row([
        stream.name, ...[stream.sent, stream.received, stream.lost].map(count),
        ...["min", "mean", "max"].map(key => span(stream.delay_ns?.[key])),
        stream.doubts?.join("; ") ?? "",
    ])));
}

/** @param {string[]} messages */
export function showWarnings(messages) {
    fill("#run-warnings", messages.map(message => element("li", {}, message)));
}

/**
 * @param {any} run
 * @param {any} progress
 */
export function showRun(run, progress) {
    const active = ["queued", "running"].includes(run.state);
    const notes = [
        run.description,
        run.rounds && `${run.rounds} rounds done`,
        progress?.step,
        progress?.left_ns > 0 && `${Math.ceil(progress.left_ns / 1e9)} s left`,
        run.state === "queued" && run.due && `due ${new Date(run.due).toLocaleString("sv")}`,
        run.failed_rounds && `${run.failed_rounds} could not measure`,
        verdictOf(run) && `${run.rounds ? "worst verdict" : "verdict"}: ${verdictOf(run)}`,
        run.result?.complete === false && "incomplete",
        !run.stored && "not stored yet",
    ];

    $("#run-title").textContent = `Run ${run.id}: ${run.procedure}`;
    Object.assign($("#run-state"), {textContent: run.state, className: `badge ${run.state}`});
    $("#run-note").textContent = notes.filter(Boolean).join(" · ");
    $("#run-simulated").hidden = !run.result?.simulated;
    $("#stop").hidden = !active;
    $("#delete").hidden = active;
    $("#open-report").hidden = !run.result;
    $("#change").hidden = !active || run.procedure !== "measure";
}
