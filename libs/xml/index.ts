// The reader loads libxml2. Code that only writes may import `element.ts` and `write.ts`, and start sooner.
export { childNamed, childrenNamed, element, type XmlElement } from './element.ts';
export { readXml } from './read.ts';
export { writeXml } from './write.ts';
