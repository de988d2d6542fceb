export const labEvents = {};
