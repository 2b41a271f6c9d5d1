// The colours of tracks, and the marks of errors, which differ in shape too.

const INK = {
  stage: "#0b0d10",
  paper: "#12161b",
  line: "#2e3640",
  quiet: "#9ba7b4",
  text: "#e8ecf0",
  accent: "#6cc1f5",
};
// With a truth, warm colours are kept for errors.
const COOL = ["#56b4e9", "#3ddc97", "#a99bff", "#5ee6e6", "#a6e36b", "#6f95ff", "#c5e4ff"];
const WARM = ["#f5a623", "#f0e442", "#ff8a65", "#f09ad0"];
const PALETTE = truth ? COOL : COOL.flatMap((colour, i) => [colour, ...WARM.slice(i, i + 1)]);
const RISING = ["#7b6cf6", "#5c8df6", "#3fb0ea", "#35cdc8", "#54de9a", "#9ae666", "#e8e84a"];
const CERTAINTY = ["#ff5a4f", "#ff7f45", "#ffa53d", "#ffd23f", "#d3e06a", "#8fd3b0", "#56b4e9"];

function ring(path, x, y, radius) {
  path.moveTo(x + radius, y);
  path.arc(x, y, radius, 0, 2 * Math.PI);
}

const KINDS = {
  missed: {
    name: "missed",
    count: "misses",
    colour: "#ffd23f",
    trace: (path, x, y, r) => path.rect(x - r, y - r, 2 * r, 2 * r),
  },
  false: {
    name: "false",
    count: "false_positives",
    colour: "#ff5a4f",
    trace(path, x, y, r) {
      for (const [dx, dy] of [
        [r, r],
        [r, -r],
        [-r, r],
        [-r, -r],
      ]) {
        path.moveTo(x + 0.3 * dx, y + 0.3 * dy);
        path.lineTo(x + dx, y + dy);
      }
    },
  },
  switched: {
    name: "switched",
    count: "id_switches",
    colour: "#ff7af0",
    trace(path, x, y, r) {
      path.moveTo(x + 1.4 * r, y);
      for (const [dx, dy] of [
        [0, 1.4],
        [-1.4, 0],
        [0, -1.4],
      ])
        path.lineTo(x + dx * r, y + dy * r);
      path.closePath();
    },
  },
};

function markOf(kind) {
  const canvas = element("canvas", { className: "mark" }),
    { pen } = penFor(canvas, 16, 16);
  KINDS[kind].trace(pen, 8, 8, 5);
  Object.assign(pen, { strokeStyle: KINDS[kind].colour, lineWidth: 1.8 }).stroke();
  return canvas;
}

/** Side by side, a track has the colour of its first true target, so that panes look alike. */
function trackColours({ tracks, mistakes, labelled }) {
  const numbers = Int32Array.from({ length: tracks.nTracks }, (_, track) => (labelled ? track : 0));
  if (mistakes && labelled && panels.length > 1) {
    for (let row = tracks.length - 1; row >= 0; row--) {
      if (mistakes.target[row] >= 0) numbers[tracks.track[row]] = truth.track[mistakes.target[row]];
    }
  }
  return (row) => PALETTE[numbers[tracks.track[row]] % PALETTE.length];
}

/** A colouring by `read(tracks)`, a value for each row, with one scale for all panes. */
function graded(read, colours, range) {
  const values = once(() => new Map(panels.map((panel) => [panel, read(panel.tracks) ?? []])));
  const ends = once(() => range ?? usualRange([...values().values()]));
  return {
    of(panel) {
      const own = values().get(panel),
        [low, high] = ends();
      return (row) => {
        const place = Math.floor((colours.length * (own[row] - low)) / (high - low || 1));
        return colours[clamp(place, 0, colours.length - 1)] ?? INK.quiet;
      };
    },
    key() {
      const bar = element("i");
      bar.style.background = `linear-gradient(to right, ${colours})`;
      return [number(ends()[0], 3), bar, number(ends()[1], 3)];
    },
  };
}

/** Without the hundredth at each end, which would leave one colour to all the rest. */
function usualRange(arrays) {
  const sample = arrays
    .flatMap((values) => {
      const stride = Math.ceil(values.length / 5000);
      return [...values.filter((value, row) => row % stride === 0 && Number.isFinite(value))];
    })
    .sort((a, b) => a - b);
  return [0.01, 0.99].map((share) => sample[Math.floor(share * sample.length)] ?? 0);
}

/** The length of the step into each row, per frame. */
function stepsOf(table) {
  return (table.steps ??= Float64Array.from(table.frame, (frame, row) =>
    table.continues(row) ? table.distance(row, row - 1) / (frame - table.frame[row - 1]) : NaN,
  ));
}

const modeColour = (mode) => PALETTE[mode % PALETTE.length] ?? INK.quiet;
const byMode = {
  of:
    ({ tracks }) =>
    (row) =>
      modeColour(tracks.numbers("mode")?.[row]),
  key() {
    const modes = new Set(panels.flatMap(({ tracks }) => [...new Set(tracks.numbers("mode"))]));
    return [...modes]
      .filter(Number.isFinite)
      .sort((a, b) => a - b)
      .slice(0, PALETTE.length)
      .map((mode) => element("span", { style: `color: ${modeColour(mode)}` }, `● mode ${mode}`));
  },
};

const colourings = new Map([
  ["track", { of: (panel) => (panel.colours ??= trackColours(panel)), key: () => [] }],
]);
if (panels.some((panel) => panel.labelled)) colourings.set("step", graded(stepsOf, RISING));
if (field.z)
  colourings.set(
    "z",
    graded((tracks) => tracks.z, RISING),
  );
for (const { tracks } of panels) {
  for (const name of tracks.columns.keys()) {
    if (colourings.has(name) || !tracks.numbers(name)) continue;
    const isProbability = ["link_probability", "link_posterior"].includes(name);
    const scale = isProbability ? [CERTAINTY, [0, 1]] : [RISING];
    colourings.set(name, name === "mode" ? byMode : graded((own) => own.numbers(name), ...scale));
  }
}
