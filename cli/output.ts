export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

/** Text from other people may hold control characters, which a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '\ufffd');
}

export function printTable(header: string[], rows: (string | number | null | undefined)[][]): void {
  const cells = [header, ...rows].map((row) =>
    row.map((cell) => printable(String(cell ?? '-')).replace(/\s+/g, ' ')),
  );
  const widths = header.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  for (const row of cells) {
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    );
  }
}
