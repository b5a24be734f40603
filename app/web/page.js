// Ties the page's forms and views to the API.
import {Refusal, call, follow, hasToken, keepToken, send} from "./api.js";
import * as charts from "./charts.js";
import {$, offer, showRun, showRuns, showStatus, showStreams, showWarnings} from "./view.js";

const POLL_MS = 500;
const RUNS_AT_ONCE = 15;

// For a setting, those that a pipeline may not hold together with it.
const EXCLUDES = {duration: ["count", "end"], frame_size: ["payload_size"]};

/** @type {{id: string, listening: AbortController, loaded?: string} | null} */
let chosen = null;
/** @type {Map<string, any>} */
const pipelines = new Map();
let listed = RUNS_AT_ONCE;
let prepared = false;
let lastEnded = "";

function fragment() {
    return new URLSearchParams(location.hash.slice(1));
}

/** @param {unknown} error */
function reasonOf(error) {
    return error instanceof TypeError ? "The daemon does not answer."
        : /** @type {Error} */ (error).message;
}

/**
 * Runs an action on an event, and shows its failure.
 * @param {string} selector
 * @param {string} type
 * @param {string} errorSelector
 * @param {(event: any) => unknown} action
 */
function on(selector, type, errorSelector, action) {
    $(selector).addEventListener(type, async (/** @type {Event} */ event) => {
        event.preventDefault();
        $(errorSelector).textContent = "";
        try {
            await action(event);
            await refresh();
        } catch (error) {
            $(errorSelector).textContent = reasonOf(error);
        }
    });
}

/**
 * The fields that are shown and filled in.
 * @param {HTMLFormElement} form
 */
function valuesOf(form) {
    return Object.fromEntries([...form.querySelectorAll("[name]")]
        .map(field => /** @type {HTMLInputElement} */ (field))
        .filter(field => !field.closest("label")?.hidden)
        .map(field => [field.name, field.type === "checkbox" ? field.checked : field.value.trim()])
        .filter(([, value]) => value));
}

function adaptForm() {
    const pipeline = pipelines.get($("#pipeline").value);
    const procedure = $("#start").elements.procedure.value || pipeline?.procedure || "measure";

    $("#pipeline-note").textContent =
        pipeline ? `${pipeline.description ?? ""}. It runs on this daemon's ports.` : "";
    for (const label of $("#start").querySelectorAll("[data-for]"))
        label.hidden = !label.dataset.for.split(" ").includes(procedure);
    for (const input of $("#start").querySelectorAll("input[data-default]"))
        input.placeholder = pipeline ? "" : input.dataset.default;
}

async function prepareForm() {
    const settings = (await call("openapi.json")).components.schemas.Pipeline.properties;

    for (const field of $("#start").querySelectorAll("[name]")) {
        const setting = settings[field.name];

        field.title = setting.description;
        field.dataset.default = setting.default ?? "";
        if ("choices" in field.dataset) {
            /** @type {string[]} */
            const words = setting.anyOf[0].enum.filter((/** @type {string} */ w) => w !== "none");

            offer(field, [["", "default"], ...words.map(word => [word, word])]);
        }
    }
    for (const {name, pipeline} of await call("pipelines"))
        pipelines.set(name, pipeline);
    offer($("#pipeline"), [["", "none: one stream"], ...[...pipelines.keys()].map(n => [n, n])]);
    adaptForm();
    prepared = true;
}

// As a flag does, a field overrides the pipeline, also inside its streams.
async function start() {
    const request = structuredClone(pipelines.get($("#pipeline").value) ?? {});
    const values = {...valuesOf($("#start")), ...JSON.parse($("#others").value.trim() || "{}")};

    for (const name of Object.keys(values))
        for (const holder of [request, ...request.streams ?? []])
            for (const key of [name, ...Reflect.get(EXCLUDES, name) ?? []])
                delete holder[key];
    location.hash = `run=${(await call("runs", "POST", {...request, ...values})).id}`;
}

/** @param {string | null} id */
function choose(id) {
    if (id === (chosen?.id ?? null))
        return;
    chosen?.listening.abort();
    chosen = id === null ? null : {id, listening: new AbortController()};
    $("#run").hidden = !chosen;
    $("#run-error").textContent = "";
    showWarnings([]);
    charts.clear();
}

/** @param {any} stream an entry of a result's streams */
function totalsOf(stream) {
    const rate = stream.settings?.rate;
    const direction = stream.round_trip ? "round_trip" : "one_way";

    return {...stream[direction], doubts: stream.doubts?.[direction],
        name: rate ? `${stream.name} at ${rate}` : stream.name};
}

// A result can be large, so it is fetched only when the run has ended.
/** @param {string} id */
async function showEnded(id) {
    const run = await call(`runs/${id}`);
    const result = run.result ?? {streams: [], warnings: []};
    const steps = /** @type {any[]} */ (result.steps ?? []);

    if (chosen?.id !== id)
        return;
    showRun(run, null);
    showStreams((result.streams ?? []).map(totalsOf));
    showWarnings([run.error, ...result.verdict?.reasons ?? [], ...result.warnings].filter(Boolean));
    charts.addStreams([...steps.flatMap(step => step.streams), ...result.streams ?? []]);
}

/**
 * @param {any} run
 * @param {any} progress of whichever run is running
 */
function showActive(run, progress) {
    const own = progress?.id === run.id ? progress : null;
    const streams = /** @type {any[]} */ (own?.streams ?? []);

    showRun(run, own);
    showStreams(streams);
    showWarnings(run.error ? [run.error] : []);
    offer($("#change").elements.name, [["", "all streams"], ...streams.map(s => [s.name, s.name])]);
}

/**
 * @param {any[]} runs
 * @param {any} status
 */
async function refreshChosen(runs, status) {
    choose(fragment().get("run")?.match(/^\d+$/)?.[0] ?? status.running ?? chosen?.id ?? null);
    if (!chosen || chosen.loaded === "result")
        return;

    const mine = chosen, run = runs.find(listed => listed.id === mine.id);
    if (!["queued", "running"].includes(run?.state)) {
        await showEnded(mine.id).catch(error => {
            if (!(error instanceof Refusal))
                throw error;
            $("#run").hidden = true;
        });
        mine.loaded = "result";
        return;
    }
    showActive(run, status.progress);
    if (!mine.loaded)
        follow(mine.id, mine.listening.signal, (type, data) => type === "interval" && charts.add(data));
    mine.loaded = "events";
}

async function refresh() {
    const [status, runs] = await Promise.all([call("status"), call(`runs?limit=${listed}`)]);
    const ended = runs.map((/** @type {any} */ run) => run.ended).join() + ".";

    if (!prepared)
        await prepareForm();
    if (ended !== lastEnded) {
        const stored = /** @type {any[]} */ (await call("calibrations"));

        offer($("#start").elements.calibration, [["", "none"], ...stored.map(c => [c.name, c.name])]);
        lastEnded = ended;
    }
    $("#login").hidden = true;
    $("#main").hidden = false;
    $("#older").hidden = status.storage.runs <= runs.length;
    showStatus(status);
    await refreshChosen(runs, status);
    showRuns(runs, chosen?.id);
}

async function poll() {
    try {
        if (hasToken() && $("#login").hidden)
            await refresh();
    } catch (error) {
        if (error instanceof Refusal && error.status === 401) {
            $("#main").hidden = true;
            $("#login").hidden = false;
        } else {
            $("#trouble").textContent = reasonOf(error);
        }
    }
    setTimeout(poll, POLL_MS);
}

async function openReport() {
    $("#report iframe").srcdoc = await (await send(`runs/${chosen?.id}/report`)).text();
    $("#report").showModal();
}

/** @param {string} format */
async function save(format) {
    const path = format === "json" ? "result" : `report?format=${format}`;
    const href = URL.createObjectURL(await (await send(`runs/${chosen?.id}/${path}`)).blob());
    const download = `run-${chosen?.id}.${format}`;

    Object.assign(document.createElement("a"), {href, download}).click();
    URL.revokeObjectURL(href);
}

async function remove() {
    if (!confirm(`Delete run ${chosen?.id} and its result?`))
        return;
    await call(`runs/${chosen?.id}`, "DELETE");
    location.hash = "";
    choose(null);
}

on("#login", "submit", "#login-error", event => keepToken(event.target.elements.token.value));
on("#start", "submit", "#start-error", start);
on("#change", "submit", "#run-error",
    event => call(`runs/${chosen?.id}`, "PATCH", valuesOf(event.target)));
on("#stop", "click", "#run-error", () => call(`runs/${chosen?.id}/stop`, "POST"));
on("#delete", "click", "#run-error", remove);
on("#open-report", "click", "#run-error", openReport);
on("#close-report", "click", "#run-error", () => $("#report").close());
on("#older", "click", "#trouble", () => listed += 10 * RUNS_AT_ONCE);
for (const format of ["html", "xml", "csv", "json"])
    on(`[data-save=${format}]`, "click", "#run-error", () => save(format));
$("#start").addEventListener("change", adaptForm);
$("#series").addEventListener("change", charts.draw);
$("#login").hidden = hasToken();
poll();
