const WIDTH = 30;

interface ProgressBar {
  step: (note: string) => void;
  /** Takes the bar off the screen, to make room for a line of output. */
  clear: () => void;
}

/** Draws on standard error, if that is a terminal and there is more than one step. */
export function progressBar(steps: number): ProgressBar {
  const { stderr } = process;
  const draw = (text: string): void => {
    if (stderr.isTTY && steps > 1) stderr.write(`\r\x1b[K${text.slice(0, (stderr.columns || 80) - 1)}`);
  };
  let done = 0;
  return {
    step: (note) => {
      const filled = Math.round((WIDTH * ++done) / steps);
      draw(`${'█'.repeat(filled)}${'░'.repeat(WIDTH - filled)} ${done}/${steps}  ${note}`);
    },
    clear: () => draw(''),
  };
}
