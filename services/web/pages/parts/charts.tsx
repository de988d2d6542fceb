// Drawn on the server. The content security policy allows no inline style, so sizes are SVG attributes.
import type { FunctionComponent as View } from 'preact';
import { number } from './format.ts';
import { SIGNS, type Tone } from './status.tsx';

const [HEIGHT, TOP, BOTTOM] = [150, 22, 126];

export interface Mark {
  tone: Tone;
  label: string;
  href: string;
  current?: boolean;
  /** In place of the tone's sign. */
  text?: string;
}

/** Runs from the oldest to the newest. */
export const Strip: View<{ marks: Mark[] }> = ({ marks }) => (
  <span class="strip">
    {marks.map(({ tone, label, href, current, text }) => (
      <a
        class={tone}
        href={href}
        aria-label={label}
        title={label}
        aria-current={current ? 'true' : undefined}
      >
        {text ?? SIGNS[tone]}
      </a>
    ))}
  </span>
);

interface Point {
  label: string;
  value: number;
}

const across = (index: number, count: number): string => `${(((index + 0.5) / count) * 100).toFixed(2)}%`;

const Frame: View<{ points: Point[]; summary: string; top: string }> = ({
  points,
  summary,
  top,
  children,
}) => (
  <div class="card">
    <svg class="chart" width="100%" height={HEIGHT} role="img" aria-label={summary}>
      {[TOP, BOTTOM].map((y) => (
        <line class="rule" x1="0" x2="100%" y1={y} y2={y} />
      ))}
      <text x="0" y={TOP - 8}>
        {top}
      </text>
      <text x="0" y={HEIGHT - 4}>
        {points[0]?.label}
      </text>
      <text x="100%" y={HEIGHT - 4} text-anchor="end">
        {points.at(-1)?.label}
      </text>
      {children}
    </svg>
  </div>
);

export const Plot: View<{ points: Point[]; show: (value: number) => string }> = ({ points, show }) => {
  const values = points.map(({ value }) => value);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const y = (value: number): number =>
    most === least ? (TOP + BOTTOM) / 2 : BOTTOM - ((value - least) / (most - least)) * (BOTTOM - TOP);
  const x = (index: number): string => across(index, points.length);
  const range = `${show(least)} to ${show(most)}`;
  return (
    <Frame points={points} top={range} summary={`${range} over ${points.length} runs`}>
      {points.map(({ label, value }, index) => (
        <>
          {index > 0 && (
            <line
              class="trace"
              x1={x(index - 1)}
              y1={y(values[index - 1] ?? value)}
              x2={x(index)}
              y2={y(value)}
            />
          )}
          <circle cx={x(index)} cy={y(value)} r="4">
            <title>{`${label}: ${show(value)}`}</title>
          </circle>
        </>
      ))}
    </Frame>
  );
};

export const Columns: View<{ points: Point[] }> = ({ points }) => {
  const most = Math.max(0, ...points.map(({ value }) => value));
  const top = `At most ${number(most)} a day`;
  return (
    <Frame points={points} top={top} summary={`${top} over ${points.length} days`}>
      {points.map(({ label, value }, index) => {
        const height = (value / (most || 1)) * (BOTTOM - TOP);
        return (
          value > 0 && (
            <rect
              x={across(index - 0.4, points.length)}
              width={`${(80 / points.length).toFixed(2)}%`}
              y={BOTTOM - height}
              height={height}
            >
              <title>{`${label}: ${number(value)}`}</title>
            </rect>
          )
        );
      })}
    </Frame>
  );
};

/** One row of a timeline. Times are milliseconds. */
export const Spans: View<{
  from: number;
  to: number;
  spans: { start: number; end: number; tone: Tone; label: string }[];
}> = ({ from, to, spans }) => {
  const share = (ms: number): string => `${((ms / (to - from || 1)) * 100).toFixed(2)}%`;
  return (
    <svg
      class="spans"
      width="100%"
      height="18"
      role="img"
      aria-label={
        spans
          .filter(({ tone }) => tone === 'bad')
          .map(({ label }) => label)
          .join(', ') || 'No task failed'
      }
    >
      {spans.map(({ start, end, tone, label }) => (
        <rect
          class={tone}
          x={share(start - from)}
          width={share(Math.max(end - start, (to - from) / 300))}
          y={tone === 'bad' ? 0 : 4}
          height={tone === 'bad' ? 18 : 10}
        >
          <title>{label}</title>
        </rect>
      ))}
    </svg>
  );
};
