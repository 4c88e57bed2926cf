import { DefaultPayloadConverter, type Payload } from '@temporalio/common';

/** A signal whose bytes cannot be decoded would fail every workflow task from then on. Here it is just a bad value. */
class ForgivingConverter extends DefaultPayloadConverter {
  override fromPayload<T>(payload: Payload): T {
    try {
      return super.fromPayload(payload);
    } catch {
      return '(a payload that cannot be decoded)' as T;
    }
  }
}

export const payloadConverter = new ForgivingConverter();
