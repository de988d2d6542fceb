export const intakeEvents = {};
