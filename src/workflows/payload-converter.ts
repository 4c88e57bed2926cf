import { DefaultPayloadConverter, type Payload } from '@temporalio/common';

/** Turns an undecodable payload into an invalid value. Throwing would fail every later workflow task. */
class LenientConverter extends DefaultPayloadConverter {
  override fromPayload<T>(payload: Payload): T {
    try {
      return super.fromPayload(payload);
    } catch {
      return '(a payload that cannot be decoded)' as T;
    }
  }
}

export const payloadConverter = new LenientConverter();
