/**
 * JWS and JWE as the binary packets of telehash, which are a quarter smaller than their text.
 *
 * @module
 */

export { jweToLob, jwsToLob, lobToJwe, lobToJws } from "./src/wire/jose.ts";
