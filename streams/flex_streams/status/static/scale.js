// Which span of a day is drawn, and where a moment falls in it.
"use strict";

const WHOLE_DAY = "day";
const MORNING = 2 * HOUR;
const LEAST_SPAN = 2 * MINUTE;
const LETTER_PIXELS = 6.9;

/** The timetable's span, widened to whatever happened outside it. */
function wholeDay(view) {
  const { covered, timetable, groups, marks } = view.timeline;
  const times = [
    ...[timetable.start, timetable.end, ...marks.map((mark) => mark.at)].map(ms),
    ...groups.flatMap((group) => happenings(group).map((one) => one.at)),
    ...groups.flatMap((group) => group.healthy.flatMap((run) => [ms(run.start), ms(run.end)])),
    ...view.anomalies.map(({ anomaly }) => ms(anomaly.raised_at)).filter((at) => dayOf(at) === view.day),
  ];
  let start = times.reduce((a, b) => Math.min(a, b));
  let end = times.reduce((a, b) => Math.max(a, b));
  if (!view.running && ms(covered.end) > start && ms(covered.start) < end) {
    [start, end] = [Math.max(start, ms(covered.start)), Math.min(end, ms(covered.end))];
  }
  return padded(start, end, 0.035);
}

function padded(start, end, share) {
  const margin = Math.max((end - start) * share, (LEAST_SPAN - (end - start)) / 2);
  return [start - margin, end + margin];
}

/** Until the operator chooses, a day that has only begun is shown as its morning. */
function usualZoom({ running, timeline: { covered, timetable } }) {
  const gone = ms(covered.end) - ms(timetable.start);
  return running && gone > -MORNING && gone < MORNING ? "morning" : WHOLE_DAY;
}

function rangeOf(view, zoom) {
  const { timetable } = view.timeline;
  const chosen = view.anomalies.find(({ anomaly }) => anomaly.id === zoom);
  if (chosen) {
    const [start, end] = spanOf(chosen, view);
    return padded(
      start - MINUTE,
      (chosen.standing === "resolved" ? end : start + 10 * MINUTE) + MINUTE,
      0.25,
    );
  }
  if (zoom === "morning") return padded(ms(timetable.start), ms(timetable.start) + MORNING, 0.05);
  if (zoom === "evening") return padded(ms(timetable.end) - HOUR, ms(timetable.end), 0.05);
  return wholeDay(view);
}

function spanOf({ anomaly, standing }, view) {
  const start = Math.max(ms(anomaly.raised_at), midnight(view.day));
  const end = standing === "resolved" ? ms(anomaly.at) : ms(view.timeline.covered.end);
  return [start, Math.max(start, Math.min(end, midnight(view.day) + DAY))];
}

class Scale {
  constructor([start, end], width) {
    Object.assign(this, { start, end, width, roomy: width > 480 });
  }

  x(at) {
    return Math.min(1, Math.max(0, (ms(at) - this.start) / (this.end - this.start))) * this.width;
  }

  shows(start, end = start) {
    return ms(end) >= this.start && ms(start) <= this.end;
  }

  place(left, width) {
    const share = (pixels) => `${((100 * pixels) / this.width).toFixed(2)}%`;
    return { style: `left: ${share(left)};${width == null ? "" : ` width: ${share(width)};`}` };
  }

  /** A bar for each span in sight. `label` gives its text, which is drawn if it fits. */
  bars(look, spans, label) {
    return spans
      .filter(({ start, end }) => this.shows(start, end))
      .map((span) => {
        const [left, width] = [this.x(span.start), this.x(span.end) - this.x(span.start)];
        const text = label && `${label} ${duration(ms(span.end) - ms(span.start))}`;
        const title = text && `${text}, ${clock(span.start)}–${clock(span.end)}`;
        const fits = text && text.length * LETTER_PIXELS + 8 < width;
        return h(`span.${look}`, this.place(left, width), { title }, fits && h("b", text));
      });
  }

  ticks() {
    const steps = [1 / 6, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360].map((minutes) => minutes * MINUTE);
    const step = steps.find((one) => (one / (this.end - this.start)) * this.width >= 58) ?? DAY;
    const ticks = [];
    for (let at = Math.ceil((this.start + 9 * HOUR) / step) * step - 9 * HOUR; at <= this.end; at += step) {
      ticks.push([at, step < MINUTE ? clock(at) : minute(at)]);
    }
    return ticks;
  }
}
