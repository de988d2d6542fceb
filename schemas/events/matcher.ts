export const matcherEvents = {};
