import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, join } from 'node:path';
import { InputError } from '../../libs/errors/index.ts';
import { decodeText } from '../../libs/text/decode.ts';
import { type Ini, readIni } from '../../libs/text/ini.ts';
import { didYouMean } from '../../libs/text/suggest.ts';
import { readInput } from '../files.ts';

/** The `bks-defaults` files. A later one outranks those before it. */
export class Defaults {
  private constructor(private readonly files: Ini[]) {}

  static async read(extra: string[]): Promise<Defaults> {
    // bkr's manual spells the folder both ways.
    const usual = [
      ...['.beaker-client', '.beaker_client'].map((folder) => join(homedir(), folder, 'bks-defaults')),
      'bks-defaults',
    ];
    const files = [...usual.filter((file) => existsSync(file)), ...extra];
    return new Defaults(
      await Promise.all(files.map((file) => readInput(file, (bytes) => readIni(decodeText(bytes))))),
    );
  }

  get configurationFile(): string | undefined {
    return this.#merged('defaults').get('jobxml');
  }

  /** By lower-case option name. A profile builds on the configuration's own section. */
  valuesFor(configurationFile: string, profile: string | undefined): Map<string, string> {
    const section = basename(configurationFile);
    if (profile === undefined) return this.#merged(section);
    const profiles = this.files
      .flatMap((ini) => [...ini.keys()])
      .flatMap((name) => (name.startsWith(`${section}:`) ? name.slice(section.length + 1) : []));
    if (!profiles.includes(profile))
      throw new InputError(
        `no defaults file has a section [${section}:${profile}]${didYouMean(profile, profiles)}`,
      );
    return this.#merged(section, `${section}:${profile}`);
  }

  #merged(...sections: string[]): Map<string, string> {
    return new Map(
      ['DEFAULT', ...sections].flatMap((section) =>
        this.files.flatMap((ini) => [...(ini.get(section) ?? [])]),
      ),
    );
  }
}
