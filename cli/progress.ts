import { printable } from './output.ts';

const REPEAT_MS = 10_000;

/** On a terminal, one line that changes. Elsewhere a line for each new activity, and now and then its count. */
export function progressLine(): { show: (doing: string) => void; clear: () => void } {
  const { stderr } = process;
  let last = { doing: '', at: 0 };
  const activity = (doing: string): string => doing.replace(/\d+ files, at \S+/g, '');
  return {
    show: (doing) => {
      if (doing === last.doing) return;
      if (stderr.isTTY)
        stderr.write(
          `\r\x1b[K${printable(doing)
            .replace(/\s+/g, ' ')
            .slice(0, (stderr.columns || 80) - 1)}`,
        );
      else if (activity(doing) !== activity(last.doing) || Date.now() - last.at > REPEAT_MS)
        stderr.write(`${printable(doing)}\n`);
      else return;
      last = { doing, at: Date.now() };
    },
    clear: () => void (stderr.isTTY && stderr.write('\r\x1b[K')),
  };
}
