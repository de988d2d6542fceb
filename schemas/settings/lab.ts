export const labSettings = {};
