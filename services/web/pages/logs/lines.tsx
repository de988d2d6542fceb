import Anser from 'anser';
import type { FunctionComponent as View } from 'preact';
import type { Line } from './text.ts';

// eslint-disable-next-line no-control-regex -- a terminal's escape sequences are the subject
export const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*\x07|[()][A-Z0-9])/g;
const CONTROLS = /[^\P{Cc}\t\n]/gu;

export const plain = (text: string): string => text.replace(ESCAPES, '').replace(CONTROLS, '');

const Coloured: View<{ text: string }> = ({ text }) => {
  if (!text.includes('\x1b')) return plain(text);
  const colours = text.replace(ESCAPES, (escape) => (escape.endsWith('m') ? escape : ''));
  return Anser.ansiToJson(colours, { use_classes: true, remove_empty: true }).map(
    ({ content, fg, decorations }) => {
      const classes = [
        ...(fg ? [fg.replace('bright-', '')] : []),
        ...decorations.map((each) => `ansi-${each}`),
      ];
      return classes.length > 0 ? <span class={classes.join(' ')}>{plain(content)}</span> : plain(content);
    },
  );
};

interface LinesProps {
  lines: Line[];
  marked?: readonly (number | undefined)[];
  linkTo?: (number: number) => string;
  /** Gives each line a box, named `pick`. */
  picking?: boolean;
  following?: boolean;
}

export const Lines: View<LinesProps> = ({ lines, marked = [], linkTo, picking, following }) => (
  <div class={following ? 'log following' : 'log'}>
    {lines.map(({ number, text }) => (
      <div id={`L${number}`} class={marked.includes(number) ? 'marked' : undefined}>
        {picking && <input type="checkbox" name="pick" value={number} aria-label={`Select line ${number}`} />}
        {linkTo ? (
          <a href={linkTo(number)} tabindex={-1}>
            {number}
          </a>
        ) : (
          <b>{number}</b>
        )}
        <span>
          <Coloured text={text} />
        </span>
      </div>
    ))}
  </div>
);
