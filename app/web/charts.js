// The three charts of a run, drawn by dygraphs from its intervals.
import {$, DIRECTIONS, offer, span} from "./view.js";

// The most intervals kept for each stream and direction. An endless run shows its newest.
const MOST_POINTS = 20000;
const COLOURS = ["#1f5fbf", "#1a8a5a", "#c77700", "#b3261e", "#7048a8", "#5a6575"];

/** @typedef {{name: string, direction: string, e_ns: number | null, interval: any}} Point */

/** @type {Map<string, Point[]>} */
const series = new Map();
/** @type {Map<string, any>} */
const graphs = new Map();
let pending = false;

/**
 * @param {string} selector
 * @param {any[][]} rows
 * @param {string[]} labels fixed words and keys only, since dygraphs takes them as markup
 * @param {(value: number) => string} format
 * @param {object} options
 */
function plot(selector, rows, labels, format, options) {
    const Dygraph = /** @type {any} */ (window).Dygraph;
    const all = {
        labels: ["time", ...labels], colors: COLOURS, legend: "always", strokeWidth: 1.5,
        drawPoints: rows.length < 120, gridLineColor: "#e1e5eb", axisLineColor: "#b5bdc9",
        xRangePad: 4, yRangePad: 6, ...options,
        axes: {y: {axisLabelFormatter: format, valueFormatter: format, axisLabelWidth: 84,
            pixelsPerLabel: 16}},
    };

    if (graphs.has(selector))
        graphs.get(selector).updateOptions({...all, file: rows});
    else if (Dygraph)
        graphs.set(selector, new Dygraph($(selector), rows, all));
}

/** @param {Point[]} points */
function plotAll(points) {
    const newest = points[points.length - 1];
    const keys = Object.keys(newest.interval.delay_ns).filter(key => /^p[0-9_]+$/.test(key));
    const rows = (/** @type {(point: Point) => any[]} */ values) =>
        points.map(point => [new Date(point.interval.start), ...values(point)]);

    // An interval in which nothing was timed is a gap in the line.
    plot("#delay-chart", rows(({interval: {delay_ns: {mean}}, e_ns: e}) =>
        [mean === null ? [NaN, NaN, NaN] : [mean - (e ?? 0), mean, mean + (e ?? 0)]]),
    ["mean"], span, {customBars: true, fillAlpha: 0.2});
    plot("#percentile-chart", rows(point => [...keys, "max"].map(
        key => point.interval.delay_ns[key] ?? NaN)),
    [...keys.map(key => key.replace("_", ".")), "max"], span, {});
    plot("#loss-chart", rows(({interval}) =>
        [interval.loss_percent_at_most ?? NaN, interval.loss_percent ?? NaN]),
    ["at most", "lost"], value => `${Number(value.toPrecision(4))} %`,
    {colors: [COLOURS[2], COLOURS[3]], includeZero: true});
    $("#band").textContent = newest.e_ns === null
        ? "uncalibrated, or the clocks' error is unknown: there is no error band"
        : `with the calibration's error band, ± ${span(newest.e_ns)}`;
}

export function draw() {
    const keys = [...series.keys()];

    pending = false;
    offer($("#series"), keys.map(key => [key, key]));

    const points = series.get($("#series").value);
    if (points) {
        plotAll(points);
        return;
    }
    graphs.forEach(graph => graph.destroy());
    graphs.clear();
    $("#band").textContent = "an interval appears once its packets have had their Tmax";
}

/** @param {Point} point */
export function add(point) {
    const key = `${point.name}, ${point.direction.replace("_", " ")}`;
    const points = series.get(key) ?? [];
    let place = points.length;

    // Around a change, or after a reconnection, an interval may come late or twice.
    while (place > 0 && points[place - 1].interval.start >= point.interval.start)
        place--;
    points.splice(place, Number(points[place]?.interval.start === point.interval.start), point);
    if (points.length > MOST_POINTS)
        points.shift();
    series.set(key, points);
    if (!pending)
        setTimeout(draw, 100);
    pending = true;
}

/** @param {any[]} streams those of a result */
export function addStreams(streams) {
    for (const stream of streams) {
        for (const direction of DIRECTIONS) {
            const e = stream.calibration?.directions?.[direction]?.e_ns ?? null;

            for (const interval of stream[direction]?.intervals ?? [])
                add({name: stream.name, direction, e_ns: e, interval});
        }
    }
}

export function clear() {
    series.clear();
    draw();
}
