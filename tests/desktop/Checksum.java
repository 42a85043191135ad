import java.awt.image.Raster;
import java.io.File;
import java.util.zip.CRC32;
import javax.imageio.ImageIO;

/** Prints the rows, columns and bands of a picture, and the CRC-32 of its samples. */
public class Checksum {
    public static void main(String[] arguments) throws Exception {
        Raster raster = ImageIO.read(new File(arguments[0])).getRaster();
        int width = raster.getWidth(), bands = raster.getNumBands();
        int[] samples = new int[width * bands];
        byte[] row = new byte[samples.length];
        CRC32 sum = new CRC32();
        for (int y = 0; y < raster.getHeight(); y++) {
            raster.getPixels(0, y, width, 1, samples);
            for (int at = 0; at < row.length; at++) {
                row[at] = (byte) samples[at];
            }
            sum.update(row);
        }
        System.out.println(raster.getHeight() + " " + width + " " + bands + " " + sum.getValue());
    }
}
