const words = (setting: string): string[] => setting.split(/(?=[A-Z])/).map((word) => word.toLowerCase());

export const flagName = (setting: string): string => `--${words(setting).join('-')}`;
export const tomlName = (setting: string): string => words(setting).join('_');
export const environmentName = (setting: string): string => `RETORT_${tomlName(setting).toUpperCase()}`;
