import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import './chart.css';

export interface Line {
  key: string;
  /** Shown with a value, if the chart has several lines. */
  label?: string;
  colour?: string;
  x: number[];
  y: (number | null)[];
}

export interface Scale {
  /** For a value under the cursor. */
  format(value: number): string;
  tick?(value: number): string;
  /** The distances between ticks that may be used. */
  steps?: number[];
}

interface Props {
  label: string;
  lines: Line[];
  x: Scale & { name?: string };
  y: Scale;
  /** The y axis then runs from 0 to at least this, and the area under the line is filled. */
  limit?: number;
  log?: boolean;
  height?: number;
  /** The key of the line that stands out. */
  focus?: string | undefined;
}

interface Point {
  line: Line;
  x: number;
  y: number | null;
}

const FONT = '12px system-ui, sans-serif';
const MAX_HEIGHT = 1e15;
const DARK = matchMedia('(prefers-color-scheme: dark)');

/** A plot with axes. The pointer or the arrow keys show values, a drag zooms in, and a double click zooms out. */
export function Chart(props: Props) {
  const { label, lines, x, y, log, height = 190, focus } = props;
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const latest = useRef(props);
  latest.current = props;
  const [point, setPoint] = useState<Point>();
  const [isDark, setDark] = useState(DARK.matches);
  useEffect(() => {
    const update = () => setDark(DARK.matches);
    DARK.addEventListener('change', update);
    return () => DARK.removeEventListener('change', update);
  }, []);

  const keys = lines.map(({ key }) => key).join();
  useEffect(() => {
    const element = box.current as HTMLDivElement;
    const onCursor = (chart: uPlot) => setPoint(pointAtCursor(chart, latest.current));
    const chart = new uPlot(optionsOf(latest.current, element, onCursor), dataOf(latest.current), element);
    const resizing = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height }));
    resizing.observe(element);
    plot.current = chart;
    return () => {
      resizing.disconnect();
      chart.destroy();
    };
  }, [keys, log, height, isDark, x.name, props.limit]);

  const content = lines.map((line) => `${line.x.length} ${line.x.at(-1)} ${line.y.at(-1)}`).join();
  useEffect(() => {
    const chart = plot.current as uPlot;
    const [xs, { min = 0, max = 0 } = {}] = [chart.data[0], chart.scales.x];
    const isZoomed = min !== null && (min > Number(xs[0]) || max < Number(xs[xs.length - 1]));
    chart.setData(dataOf(latest.current), !isZoomed);
    if (isZoomed) chart.redraw();
  }, [content]);

  const focused = lines.length > 1 ? (point?.line.key ?? focus) : undefined;
  useEffect(() => {
    const index = lines.findIndex(({ key }) => key === focused);
    plot.current?.setSeries(index === -1 ? null : index + 1, { focus: true });
  }, [focused, keys]);

  function onKeyDown(event: KeyboardEvent): void {
    const next = pointAfterKey(event, lines, point);
    if (!next) return;
    event.preventDefault();
    const chart = plot.current as uPlot;
    chart.setCursor({ left: chart.valToPos(next.x, 'x'), top: 0 }, false);
    setPoint(next);
  }

  const isRight = point && plot.current && plot.current.valToPos(point.x, 'x') > plot.current.over.clientWidth / 2;
  return (
    <div
      class="chart"
      style={{ height: `${height}px` }}
      role="application"
      aria-roledescription="plot"
      aria-label={`${label}. The arrow keys read its values.`}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys move its cursor.
      tabIndex={0}
      onKeyDown={onKeyDown}
      onBlur={() => plot.current?.setCursor({ left: -10, top: -10 })}
    >
      <div ref={box} />
      <output class={isRight ? 'left' : undefined}>
        {point && (
          <>
            {point.line.label && <div>{point.line.label}</div>}
            <b>{point.y === null ? 'not finite' : y.format(point.y)}</b> at {x.name} {x.format(point.x)}
          </>
        )}
      </output>
    </div>
  );
}

/** uPlot's axes fail on the values of a run that has diverged, so its own log scale is not used, and heights are capped. */
function heightOf(value: number | null, log: boolean | undefined): number | null {
  if (value === null) return null;
  if (log) return value > 0 ? Math.log10(value) : null;
  return Math.min(Math.max(value, -MAX_HEIGHT), MAX_HEIGHT);
}

function dataOf({ lines, log }: Props): uPlot.AlignedData {
  return lines.length > 0 ? uPlot.join(lines.map(({ x, y }) => [x, y.map((value) => heightOf(value, log))])) : [[]];
}

function optionsOf(props: Props, element: HTMLElement, onCursor: (chart: uPlot) => void): uPlot.Options {
  const { lines, x, y, limit, log, height = 190 } = props;
  const { color, borderTopColor, caretColor: accent } = getComputedStyle(element.parentElement as HTMLElement);
  const axisOf = ({ format, tick = format, steps }: Scale): uPlot.Axis => ({
    stroke: color,
    font: FONT,
    grid: { stroke: borderTopColor, width: 1 },
    ticks: { show: false },
    values: (_, values) => values.map((value) => (value === null ? '' : tick(value))),
    ...(steps && { incrs: steps }),
  });
  const widthOf = (values: string[] | null) => 14 + 7 * Math.max(4, ...(values ?? []).map(({ length }) => length));
  return {
    width: element.clientWidth,
    height,
    padding: [10, 16, 0, 0],
    legend: { show: false },
    focus: { alpha: 0.2 },
    cursor: { y: false, ...(lines.length > 1 && { points: { show: false } }) },
    hooks: { setCursor: [onCursor] },
    scales: {
      x: { time: false },
      y: limit === undefined ? {} : { range: (_, __, max) => [0, Math.max(limit, max ?? 0) || 1] },
    },
    axes: [
      { ...axisOf(x), size: 24, space: 70, ...(x.name && { label: x.name, labelFont: FONT, labelSize: 16 }) },
      { ...axisOf(log ? powersOf(y) : y), size: (_, values) => widthOf(values) },
    ],
    series: [
      {},
      ...lines.map(
        ({ colour = accent, x: xs }): uPlot.Series => ({
          stroke: colour,
          width: 1.5,
          points: { fill: colour, size: 5, ...(xs.length === 1 && { show: true }) },
          ...(limit !== undefined && { fill: `color-mix(in srgb, ${colour} 15%, transparent)` }),
        }),
      ),
    ],
  };
}

const powersOf = ({ format, tick = format }: Scale): Scale => ({
  format: (power) => tick(Number((10 ** power).toPrecision(3))),
});

function nearestIndex(xs: number[], x: number): number {
  const after = xs.findIndex((value) => value >= x);
  if (after === -1) return xs.length - 1;
  return after > 0 && x - Number(xs[after - 1]) < Number(xs[after]) - x ? after - 1 : after;
}

const pointOf = (line: Line, index: number): Point => ({ line, x: Number(line.x[index]), y: line.y[index] ?? null });

/** Of each line's point that is nearest in x, the one that is nearest to the pointer. */
function pointAtCursor(chart: uPlot, { lines, log }: Props): Point | undefined {
  const { left = -1, top = -1 } = chart.cursor;
  if (left < 0) return undefined;
  function distanceOf({ x, y }: Point): number {
    const height = heightOf(y, log);
    return Math.hypot(
      chart.valToPos(x, 'x') - left,
      height === null ? chart.height : chart.valToPos(height, 'y') - top,
    );
  }
  const points = lines.map((line) => pointOf(line, nearestIndex(line.x, chart.posToVal(left, 'x'))));
  return points.sort((a, b) => distanceOf(a) - distanceOf(b))[0];
}

/** Left and right go along a line, ten points at a time with Shift. Up and down go from line to line. */
function pointAfterKey({ key, shiftKey }: KeyboardEvent, lines: Line[], from: Point | undefined): Point | undefined {
  const stride = shiftKey ? 10 : 1;
  const along = { ArrowLeft: -stride, ArrowRight: stride, Home: -Infinity, End: Infinity }[key];
  const across = lines.length > 1 ? { ArrowUp: -1, ArrowDown: 1 }[key] : undefined;
  if (along === undefined && across === undefined) return undefined;
  const current = lines.findIndex((line) => line.key === from?.line.key);
  const line = lines.at(current === -1 ? 0 : (current + (across ?? 0)) % lines.length);
  if (!line) return undefined;
  const last = line.x.length - 1;
  const index = from ? nearestIndex(line.x, from.x) + (along ?? 0) : key === 'Home' ? 0 : last;
  return pointOf(line, Math.min(Math.max(index, 0), last));
}
