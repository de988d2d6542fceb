// XML-RPC (xmlrpc.com/spec.md), with the `nil` and `i8` that Python's client knows.
import { InputError } from '../../../libs/errors/index.ts';
import {
  childNamed,
  childrenNamed,
  element,
  readXml,
  writeXml,
  type XmlElement,
} from '../../../libs/xml/index.ts';

function valueOf(holder: XmlElement | undefined): unknown {
  const value = childNamed(holder, 'value');
  if (!value) throw new InputError({ line: holder?.line, message: 'a <value> is missing' });
  return decode(value);
}

function decode({ children: [typed], text: bare }: XmlElement): unknown {
  if (!typed) return bare;
  const { name, text, line } = typed;
  switch (name) {
    case 'string':
    case 'dateTime.iso8601':
      return text;
    case 'int':
    case 'i4':
    case 'i8':
    case 'double':
      if (text.trim() === '' || !Number.isFinite(Number(text)))
        throw new InputError({ line, message: `<${name}> holds no number` });
      return Number(text);
    case 'boolean':
      return text.trim() === '1';
    case 'nil':
      return undefined;
    case 'base64':
      return Buffer.from(text, 'base64');
    case 'array':
      return childrenNamed(childNamed(typed, 'data'), 'value').map(decode);
    case 'struct':
      return Object.fromEntries(
        childrenNamed(typed, 'member').map((member) => [
          childNamed(member, 'name')?.text ?? '',
          valueOf(member),
        ]),
      );
    default:
      throw new InputError({ line, message: `XML-RPC has no type <${name}>` });
  }
}

/** `nil` is read as undefined. */
export function readCall(bytes: Uint8Array): { method: string; params: unknown[] } {
  const root = readXml(bytes);
  const method = childNamed(root, 'methodName')?.text.trim();
  if (root.name !== 'methodCall' || !method)
    throw new InputError('this is no XML-RPC call: it needs <methodCall> and <methodName>');
  return { method, params: childrenNamed(childNamed(root, 'params'), 'param').map(valueOf) };
}

function typed(value: unknown): XmlElement {
  if (typeof value === 'string') return element('string', {}, value);
  if (typeof value === 'boolean') return element('boolean', {}, value ? '1' : '0');
  if (typeof value === 'number') {
    return element(
      (value | 0) === value ? 'int' : Number.isSafeInteger(value) ? 'i8' : 'double',
      {},
      String(value),
    );
  }
  if (Array.isArray(value)) return element('array', {}, [element('data', {}, value.map(encode))]);
  if (typeof value !== 'object' || value === null) return element('nil');
  return element(
    'struct',
    {},
    Object.entries(value).map(([name, item]) =>
      element('member', {}, [element('name', {}, name), encode(item)]),
    ),
  );
}

function encode(value: unknown): XmlElement {
  return element('value', {}, [typed(value)]);
}

function response(content: XmlElement): string {
  return writeXml(element('methodResponse', {}, [content]), { pretty: false, declaration: true });
}

export function writeResult(value: unknown): string {
  return response(element('params', {}, [element('param', {}, [encode(value)])]));
}

export function writeFault(faultCode: number, faultString: string): string {
  return response(element('fault', {}, [encode({ faultCode, faultString })]));
}
